cimport cython
from .bloom_filter cimport BloomFilter, mix_hash
from ..simulator.cache cimport Cache

cdef int _ROUTE_HIT, _ROUTE_REVALIDATED, _ROUTE_PEER_LOOKUP, _ROUTE_STORED
cdef int _MISS, _HIT, _REVALIDATED, _NOT_FOR_PEERS, _NO_CACHE
cdef double _ICP_MARGIN

@cython.final
cdef class MeshReplay:
    cdef readonly object mesh
    cdef readonly int count
    cdef list caches, digests
    cdef const double[::1] ts
    cdef const int[::1] objects
    cdef const unsigned short[::1] flags
    cdef const short[::1] entry_caches
    cdef const unsigned int[::1] url_hash, origin_hash
    cdef const float[::1] lifetime, delay
    cdef bint collapses
    cdef double[::1] fetch_ends
    cdef readonly unsigned char[::1] route
    cdef readonly signed char[::1] server, false_hit_peer
    cdef readonly long long false_misses, stale_hits, evictions, digest_rounds, digest_bytes
    @cython.locals(icp=bint, digests=bint, carp=bint, wccp=bint, buckets=int, start=double, refresh=double,
                   due=double, index=Py_ssize_t, item=int, server=int)
    cdef void _run(self)
    @cython.locals(route=int, expires=double, found=int, cache=Cache, peer=Cache, item=int, outcome=int,
                   is_fetching=bint, had_copy=bint, wait=double)
    cdef void _serve(self, Py_ssize_t index, int cache_id, bint icp, bint digests)
    cdef bint _is_fetching(self, int cache_id, Py_ssize_t index) except -1
    @cython.locals(date=double)
    cdef double _expiry(self, Py_ssize_t index) except? -2
    @cython.locals(peer=Cache)
    cdef bint _can_serve(self, int cache_id, Py_ssize_t index, double margin) except -1
    @cython.locals(owner=int, cache_id=int, lowest_score=cython.uint, score=cython.uint)
    cdef int _carp_owner(self, unsigned int key) noexcept
    @cython.locals(step=int, cache_id=int)
    cdef int _find_peer(self, Py_ssize_t index, double margin) except -2
    @cython.locals(step=int, cache_id=int, digest=BloomFilter)
    cdef int _find_peer_by_digest(self, Py_ssize_t index) except -2
    @cython.locals(cache=Cache, items=list, digest=BloomFilter, item=int)
    cdef void _exchange_digests(self, double now)
