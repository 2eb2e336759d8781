cimport cython
from .stream_handler cimport Endpoints

@cython.final
cdef class LossReporter:
    cdef object add_gap
    cdef Endpoints endpoints
    cdef int client_side, side
    cdef double start, reported_until
    cdef add_hole(self, int side, double start, double end)
    cdef reset(self)
    cpdef report(self, double start, double end, str reason)
