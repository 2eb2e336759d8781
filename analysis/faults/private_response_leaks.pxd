cimport cython
from ...events cimport Chain, Transaction
from ..http.headers cimport age_of, forwarded_for, plain_etag
from ..common.bounded_table cimport BoundedTable

@cython.final
cdef class Leaks:
    cdef object clues
    cdef BoundedTable secrets, public_prints
    cdef double watched_since
    cdef add_fetch(self, Transaction client, Transaction fetch)
    cdef add_hit(self, Chain chain)

cdef _print(Transaction answer)
cdef bint _has_credentials(Transaction transaction) except -1
