cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain, Clue, RequestHeaders, ResponseHeaders, Transaction
from ..findings.evidence_collector cimport add_cost, add_sum
from ..http.cacheability cimport has_explicit_lifetime, lifetime
from ..http.headers cimport body_bytes, has_cache_headers, is_logged, origin_bytes, rtt_of, user_address

@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Fetch:
    cdef readonly Transaction client, upstream
    cdef readonly RequestHeaders request
    cdef readonly ResponseHeaders response
    cdef readonly str path, query
    cdef readonly tuple varied
    cdef readonly object cache, software, site, url, plain_url, reason, directives, lifetime, content, basis, size, origin_bytes
    cdef readonly double time, arrived, seconds
    cdef readonly int64_t status
    cdef readonly bint is_logged, is_avoidable, is_unchanged, is_forbidden, has_extra_fetches
    @cython.locals(client=Transaction, upstream=Transaction, described=Transaction)
    cdef _read(self, Chain chain, cache, software)
    cdef compare_by_length(self)
    cpdef tuple user(self)
    cpdef count_in(self, Clue evidence, double seconds, size, bint is_hit)
    cpdef count_as_hit(self, Clue evidence)

@cython.locals(response=ResponseHeaders)
cpdef content_of(Transaction transaction)
@cython.locals(response=ResponseHeaders)
cpdef basis_of(Transaction transaction)
@cython.locals(server=Transaction, wait=double)
cdef double _origin_wait(Chain chain) except? -1
cpdef bint lacks_headers(Chain chain) except -1
