cimport cython
from ...events cimport Chain, Transaction
from ..http.headers cimport has_cache_headers

@cython.final
@cython.no_gc
cdef class FirstFetch:
    cdef double start, end
    cdef bint is_refresh
    cdef object status, etag, request

@cython.final
cdef class UncollapsedFetches:
    cdef object evidence, counters, first_fetches
    @cython.locals(chain=Chain)
    cpdef on_chains(self, chains)
    @cython.locals(first=FirstFetch, oldest=FirstFetch)
    cdef _add_fetch(self, Chain chain, Transaction fetch)
    cdef _add_overlap(self, cache, Chain chain, Transaction fetch, FirstFetch first)

cdef bint _could_have_collapsed(Transaction client, Transaction fetch, FirstFetch first) except -1
