cimport cython
from ...events cimport Chain, Transaction
from .added_latency cimport Delays
from .private_response_leaks cimport Leaks
from .expired_hits cimport Overdue
from .uncollapsed_fetches cimport Overlaps

@cython.final
cdef class Faults:
    cdef readonly object clues, peers
    cdef readonly Delays delays
    cdef readonly Overdue overdue
    cdef Overlaps overlaps
    cdef Leaks leaks
    @cython.locals(outcome=str, fetch=Transaction)
    cpdef add_chain(self, Chain chain)
