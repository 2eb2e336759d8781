cimport cython
from ...events cimport Chain, RequestHeaders, Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector
from ..http.headers cimport is_logged, origin_bytes, rtt_of
from ..http.not_modified cimport is_bare_304, is_forwarded_304
from ..http.origin_headers cimport OriginHeaders
from .cached_object cimport CachedObject
from .decision_table cimport decide
from .miss cimport Miss
from .revalidation cimport classify_revalidation, renew
from .storability cimport add_hit, inherit_hits, uncacheable_reason
from .stores cimport Stores
from .status_reasons cimport status_reason
from .url_history cimport UrlHistories
from ..findings.most_missed cimport MissCounter
from ..replay.fetch cimport lacks_headers

@cython.final
cdef class MissClassifier:
    cdef readonly EvidenceCollector evidence
    cdef BoundedTable objects, serves_cookies
    cdef OriginHeaders headers
    cdef Stores stores
    cdef readonly MissCounter missed
    cdef UrlHistories histories
    cdef object purges, software
    cdef bint has_purges
    @cython.locals(outcome=str, cached=CachedObject, fetch=Transaction)
    cpdef Chain classify(self, Chain chain)
    @cython.locals(outcome=str, client=Transaction, is_read=bint)
    cdef Chain _classify_without_headers(self, Chain chain)
    cdef _record(self, Chain chain, reason, double seconds, size)
    @cython.locals(cached=CachedObject, client=Transaction, stored=Transaction)
    cdef _add_hit(self, Chain chain)
    @cython.locals(cached=CachedObject)
    cdef CachedObject _remember_served(self, key, Transaction served)
    cdef bint _was_seen_before(self, Chain chain) except -1
    cdef tuple _classify_miss(self, Chain chain)
    cdef tuple _classify_unseen_fetch(self, Chain chain)
    @cython.locals(miss=Miss, earlier=CachedObject, latest=CachedObject, fetched=CachedObject)
    cdef tuple _classify_fetch(self, Chain chain, Transaction fetch, bint is_relayed)
    @cython.locals(cached=CachedObject)
    cdef CachedObject _known_before(self, key, double time)
    @cython.locals(delivered=Transaction)
    cdef _fetching_cache(self, Chain chain)
    cdef _remember(self, key, variant_key, CachedObject cached)
    @cython.locals(miss=Miss, fetched=CachedObject, delivered=Transaction)
    cdef Miss _describe(self, Chain chain, Transaction fetch, cache, CachedObject latest)
    @cython.locals(received=RequestHeaders, sent=RequestHeaders)
    cdef _bypass_reason(self, Transaction delivered, Transaction fetch, cache)
    @cython.locals(other=CachedObject)
    cdef CachedObject _under_other_query(self, cache, str url, CachedObject fetched)

cdef _fill_in_304(CachedObject fetched, CachedObject latest, bint is_bare)
cdef bint _tried_peer(Chain chain) except -1
cdef Transaction _delivered(Chain chain)
cdef Transaction _as_fetched(Chain chain, Transaction stand_in, software)
