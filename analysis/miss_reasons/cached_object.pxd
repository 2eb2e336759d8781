cimport cython
from libc.stdint cimport int64_t
from ...events cimport ResponseHeaders, Transaction
from ..http.cacheability cimport is_acceptable, lifetime, has_explicit_lifetime, time_at_age_zero
from ..http.headers cimport body_bytes, http_time, plain_etag

cdef double CLOCK_SLACK
cdef int64_t MIN_VALIDATOR_CHANGES, ABSENT

@cython.final
@cython.no_gc
cdef class CachedObject:
    cdef double arrived, expires
    cdef object lifetime
    cdef int64_t metadata, etag, modified, validator_changes
    cdef bint is_modified_now, has_validator, is_stored, is_age_known, was_served, has_stable_validator
    cdef bint is_invalidated
    @cython.locals(response=ResponseHeaders)
    cdef _read(self, Transaction transaction)
    cdef tuple identity(self)
    cdef bint is_fresh(self, double time) except -1
    cdef bint could_serve(self, double time) except -1
    cdef bint would_serve(self, double time, fixed) except -1
    cdef bint is_refused_by(self, Transaction client) except -1
    cdef inherit_from(self, CachedObject earlier)
