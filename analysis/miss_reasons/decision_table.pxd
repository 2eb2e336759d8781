cimport cython
from ...events cimport Transaction
from .cached_object cimport CachedObject

cdef double STORING_SECONDS
cdef tuple RULES

@cython.final
@cython.no_gc
cdef class Miss:
    cdef Transaction client, fetch
    cdef double time
    cdef CachedObject fetched, earlier, latest, other_query
    cdef bint is_whole, was_fresh
    cdef object uncacheable, bypass, similarity
    cdef bint was_avoidable(self, fixed) except -1

cpdef tuple _uncacheable(Miss miss)
cpdef tuple _new_variant(Miss miss)
cpdef tuple _new_query_string(Miss miss)
cpdef tuple _first_request(Miss miss)
cpdef tuple _partial_fetch_without_fresh_copy(Miss miss)
cpdef tuple _invalidated(Miss miss)
cpdef tuple _concurrent(Miss miss)
cpdef tuple _partial_fetch_despite_fresh_copy(Miss miss)
cpdef tuple _no_whole_copy(Miss miss)
cpdef tuple _client_reload(Miss miss)
cpdef tuple _unstable_validator(Miss miss)
cpdef tuple _changed_after_expiry(Miss miss)
cpdef tuple _expired_unchanged(Miss miss)
cpdef tuple _age_unknown(Miss miss)
cpdef tuple _bypassed(Miss miss)
cpdef tuple _varies_by_unrecorded_header(Miss miss)
cpdef tuple _changed_while_fresh(Miss miss)
cpdef tuple decide(Miss miss)
cdef bint _had_lifetime(CachedObject earlier) except -1
