cimport cython
from .routing cimport MeshReplay

cdef int _ROUTE_HIT, _ROUTE_REVALIDATED, _ROUTE_PEER_LOOKUP, _ROUTE_STORED
cdef double _STORE_COST, _ICP_COST, _HASH_COST, _REDIRECT_COST

@cython.final
cdef class MeshLink:
    cdef double rtt, bytes_per_second, segment, first_window, growth, ack_delay
    @cython.locals(seconds=double, window=double)
    cpdef double transfer_seconds(self, double size) except -1

@cython.final
cdef class TrafficTotals:
    cdef readonly long long local_hits, peer_hits, revalidated, peer_lookups, false_hits, forwarded_requests
    cdef readonly double bytes, hit_bytes, saved_bytes, forwarded_bytes, forwarded_packets
    cdef readonly long long[::1] handled
    @cython.locals(index=Py_ssize_t, route=int, size=cython.longlong, is_forwarded=bint)
    cdef void _count(self, MeshReplay replay, const short[::1] entry_caches,
                     const long long[::1] sent, int segment)

@cython.final
cdef class LatencyModel:
    cdef bint icp, digests, carp, wccp
    cdef MeshReplay replay
    cdef MeshLink link
    cdef double http_cpu, lost_reply_wait, now
    cdef double[::1] free_at
    cdef readonly double[::1] busy
    cdef readonly double total_wait
    @cython.locals(ts=cython.double[::1], objects=cython.int[::1], entry_caches=cython.short[::1],
                   delays=cython.float[::1], sent=cython.longlong[::1], index=Py_ssize_t,
                   transfer_seconds=double)
    cdef void _add_requests(self, trace, double rate_factor, double delay_factor)
    @cython.locals(route=int, server=int, peer=int, rtt=double, seconds=double, work=double, queued=double)
    cdef double _handling_seconds(self, Py_ssize_t index, int entry) except? -1
    @cython.locals(wait=double, reply=double, peer=int)
    cdef double _icp_wait(self, int entry, int server) except? -1
    cdef double _queue_wait(self, int cache) except? -1
    @cython.locals(seconds=double)
    cdef double _queue_work(self, int cache, double work) except? -1
