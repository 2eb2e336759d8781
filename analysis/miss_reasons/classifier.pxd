cimport cython
from ...events cimport Chain, RequestHeaders, Transaction
from ..findings.evidence_collector cimport EvidenceCollector
from .cached_object cimport CachedObject
from .decision_table cimport Miss, decide
from ..http.headers cimport origin_bytes, rtt_of
from ..common.bounded_table cimport BoundedTable

@cython.final
cdef class MissClassifier:
    cdef readonly EvidenceCollector evidence
    cdef BoundedTable objects, serves_cookies
    @cython.locals(outcome=str, cached=CachedObject)
    cpdef Chain classify(self, Chain chain)
    cdef _record(self, Chain chain, reason)
    @cython.locals(cached=CachedObject)
    cdef _add_hit(self, Chain chain)
    cdef tuple _classify_miss(self, Chain chain)
    @cython.locals(cached=CachedObject)
    cdef _reason_from_log(self, Chain chain, result)
    @cython.locals(miss=Miss, earlier=CachedObject, latest=CachedObject)
    cdef tuple _classify_fetch(self, Chain chain, Transaction fetch)
    @cython.locals(request=RequestHeaders)
    cdef _bypass_reason(self, Transaction client, cache)
    @cython.locals(other=CachedObject)
    cdef CachedObject _under_other_query(self, cache, str url, CachedObject fetched)

@cython.locals(miss=Miss, fetched=CachedObject)
cdef Miss _describe(Transaction client, Transaction fetch, CachedObject earlier, CachedObject latest, bypass)
cdef bint _replaces_earlier(Miss miss) except -1
cdef tuple _classify_revalidation(Transaction client, Transaction fetch, CachedObject cached)
cdef _fetching_cache(Chain chain)
cdef _uncacheable_reason(Transaction client, Transaction fetch)
cdef bint _has_no_store(cache_control) except -1
