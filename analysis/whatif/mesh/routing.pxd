cimport cython
from .bloom_filter cimport Bloom, scramble
from ..simulator.cache cimport Cache

cdef int _SERVED, _CHECKED, _ASKED, _STORED, _MISS, _HIT, _REVALIDATED, _NOT_FOR_PEERS, _NOBODY
cdef double _ICP_MARGIN

@cython.final
cdef class Routes:
    cdef readonly object mesh
    cdef readonly int count
    cdef list caches, digests
    cdef const double[::1] ts
    cdef const int[::1] objects
    cdef const unsigned short[::1] flags
    cdef const short[::1] homes
    cdef const unsigned int[::1] url_hash, origin_hash
    cdef const float[::1] lifetime, delay
    cdef bint collapses
    cdef double[::1] arrives
    cdef readonly unsigned char[::1] route
    cdef readonly signed char[::1] server, misled_to
    cdef readonly long long false_misses, stale_hits, evictions, digest_rounds, digest_bytes
    @cython.locals(icp=bint, digests=bint, carp=bint, wccp=bint, buckets=int, start=double, refresh=double,
                   due=double, index=Py_ssize_t, item=int, server=int)
    cdef void _replay(self)
    @cython.locals(route=int, expires=double, found=int, cache=Cache, peer=Cache, item=int, outcome=int,
                   awaited=bint, had_copy=bint, wait=double)
    cdef void _serve(self, Py_ssize_t index, int number, bint icp, bint digests)
    cdef bint _awaits(self, int number, Py_ssize_t index) except -1
    @cython.locals(dated=double)
    cdef double _expiry(self, Py_ssize_t index) except? -2
    @cython.locals(peer=Cache)
    cdef bint _can_serve(self, int number, Py_ssize_t index, double margin) except -1
    @cython.locals(owner=int, number=int, least=cython.uint, score=cython.uint)
    cdef int _carp_owner(self, unsigned int key) noexcept
    @cython.locals(step=int, number=int)
    cdef int _first_holder(self, Py_ssize_t index, double margin) except -2
    @cython.locals(step=int, number=int, digest=Bloom)
    cdef int _by_digest(self, Py_ssize_t index) except -2
    @cython.locals(cache=Cache, items=list, digest=Bloom, item=int)
    cdef void _exchange_digests(self, double now)
