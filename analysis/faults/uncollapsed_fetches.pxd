cimport cython
from ...events cimport Chain, Transaction

@cython.final
@cython.no_gc
cdef class Leader:
    cdef double start, end
    cdef object status, etag, request

@cython.final
cdef class Overlaps:
    cdef object clues, counters, leaders
    @cython.locals(leader=Leader, oldest=Leader)
    cdef add(self, Chain chain, Transaction fetch)

cdef bint _could_have_shared(Transaction client, Transaction fetch, Leader leader) except -1
