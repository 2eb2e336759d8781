cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain, Clue, Transaction
from ..common.bounded_table cimport BoundedTable
from ..common.hash_table cimport HashTable
from ..findings.evidence_collector cimport EvidenceCollector, add_cost, add_sum
from ..http.headers cimport rtt_of
from ..replay.parameters cimport normalised
from ..replay.replayer cimport is_sampled
from .status_reasons cimport status_reason

cdef double IDLE_SECONDS, EXPIRY_SECONDS, STORING_SECONDS, MIN_STORE_BYTES
cdef frozenset _STORABLE_STATUSES

@cython.final
cdef class CacheHistory:
    cdef object name, software
    cdef Py_hash_t salt
    cdef int64_t misses
    cdef double served_bytes, hit_distance

@cython.final
@cython.no_gc
cdef class UrlHistory:
    cdef double requested, served_bytes, started, arrived, oldest_hit, longer_expiry
    cdef double overlap_seconds, overlap_remaining
    cdef double size
    cdef int64_t overlaps
    cdef object overlap_bytes
    cdef bint is_whole, was_hit, is_stored, is_refused, was_repeated
    cdef forget_overlaps(self)

@cython.final
cdef class UrlHistories:
    cdef EvidenceCollector evidence
    cdef object software
    cdef BoundedTable caches
    cdef HashTable urls, variants
    cdef CacheHistory cache
    @cython.locals(cache=CacheHistory, url=UrlHistory, time=double, key=int64_t)
    cdef add_hit(self, cache_name, Transaction client)
    @cython.locals(cache=CacheHistory, url=UrlHistory, client=Transaction, name=str, stated=str, reason=str, key=int64_t)
    cdef add_miss(self, cache_name, Chain chain, Transaction delivered, origin_bytes)
    @cython.locals(time=double, distance=double, is_refresh=bint, logs_expiry=bint)
    cdef str _classify_repeat(self, CacheHistory cache, UrlHistory url, Transaction client, str stated)
    @cython.locals(url=UrlHistory, key=int64_t)
    cdef bint _is_query_variant(self, CacheHistory cache, str name, Transaction client) except -1
    @cython.locals(fetches_whole=bint, is_full_get=bint, has_expired=bint, is_repeat=bint)
    cdef _note_fetch(self, CacheHistory cache, UrlHistory url, Transaction client, str reason)
    cdef _note_stored(self, UrlHistory url)
    @cython.locals(client=Transaction, evidence=Clue)
    cdef _record(self, CacheHistory cache, UrlHistory url, Chain chain, str reason, size)
    cdef _add_overlap(self, CacheHistory cache, UrlHistory url, Transaction client, size)
    cdef _record_overlaps(self, CacheHistory cache, UrlHistory url, Transaction hit)
    cdef CacheHistory _cache(self, name)

@cython.locals(size=double)
cdef _note_request(CacheHistory cache, UrlHistory url, Transaction client)
cdef bint _is_distant(CacheHistory cache, UrlHistory url, double distance) except -1
@cython.locals(start=double, end=double, is_rounded=bint)
cdef bint _overlaps(UrlHistory url, Transaction client) except -1
cdef double _remaining(UrlHistory url, Transaction client) except? -1
