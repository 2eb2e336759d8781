cimport cython
from ...events cimport Chain, Transaction
from .cells cimport CellCounter

@cython.final
cdef class Steps:
    cdef object counters
    cdef readonly double seconds, closed_until, end
    cdef CellCounter counter
    cdef dict open, waits
    cdef bint had_waits
    @cython.locals(start=double, end=double, time=double, cells=dict, chain=Chain, client=Transaction,
                   is_counted=bint)
    cpdef add_chains(self, chains)
    @cython.locals(start=double)
    cdef dict _cells(self, double time)
