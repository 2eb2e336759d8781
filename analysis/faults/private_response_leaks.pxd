cimport cython
from ...events cimport Chain, Transaction
from ..http.cacheability cimport has_targeted_headers
from ..http.headers cimport age_of, http_time, plain_etag, user_address
from ..common.bounded_table cimport BoundedTable

@cython.final
cdef class PrivateResponseLeaks:
    cdef object evidence
    cdef BoundedTable private_responses, public_fingerprints, added_markers
    cdef double first_fetch_time
    cdef bint has_leaks
    @cython.locals(chain=Chain, outcome=str, client=Transaction)
    cpdef on_chains(self, chains)
    @cython.locals(client=Transaction)
    cdef _add_fetch(self, Chain chain, Transaction fetch)

cdef _fingerprint(Transaction transaction)
cdef bint _has_credentials(Transaction transaction) except -1
