cimport cython
from libc.stdint cimport int64_t
from ...events cimport ResponseHeaders, Transaction
from ..http.cacheability cimport time_at_age_zero, lifetime, states_lifetime
from ..http.headers cimport body_bytes, http_time, plain_etag

cdef double CLOCK_SLACK
cdef int64_t RESTAMPS, NONE

@cython.final
@cython.no_gc
cdef class CachedObject:
    cdef double arrived, expires
    cdef object lifetime
    cdef int64_t shape, etag, modified, restamps
    cdef bint is_stamped_now, has_validator, is_kept, is_dated, was_served, was_stable, is_invalid
    @cython.locals(response=ResponseHeaders)
    cdef _read(self, Transaction answer)
    cdef tuple identity(self)
    cdef bint is_fresh(self, double time) except -1
    cdef follow(self, CachedObject earlier)
