cimport cython
from .stream_handler cimport Peers

@cython.final
cdef class Holes:
    cdef object record
    cdef Peers peers
    cdef int client_side, side
    cdef double start, reported_until
    cdef note(self, int side, double start, double end)
    cdef forget(self)
    cpdef report(self, double start, double end, str reason)
