cimport cython
from .routing cimport Routes

cdef int _SERVED, _CHECKED, _ASKED, _STORED
cdef double _STORE_COST, _ICP_COST, _HASH_COST, _REDIRECT_COST

@cython.final
cdef class MeshLink:
    cdef double rtt, bytes_per_second, segment, first_window, growth, ack_delay
    @cython.locals(seconds=double, window=double)
    cpdef double transfer(self, double size) except -1

@cython.final
cdef class Traffic:
    cdef readonly long long local_hits, remote_hits, revalidated, asked, false_hits, crossings
    cdef readonly double bytes, hit_bytes, saved_bytes, crossing_bytes, crossing_packets
    cdef readonly long long[::1] handled
    @cython.locals(index=Py_ssize_t, route=int, size=cython.longlong, crosses=bint)
    cdef void _count(self, Routes routes, const short[::1] homes, const long long[::1] sent, int segment)

@cython.final
cdef class Timing:
    cdef bint icp, digests, carp, wccp
    cdef Routes routes
    cdef MeshLink link
    cdef double http_cpu, lost_reply_wait, now
    cdef double[::1] free_at
    cdef readonly double[::1] busy
    cdef readonly double waited
    @cython.locals(ts=cython.double[::1], objects=cython.int[::1], homes=cython.short[::1],
                   delays=cython.float[::1], sent=cython.longlong[::1], index=Py_ssize_t, transfer=double)
    cdef void _time(self, trace, double rate_factor, double delay_factor)
    @cython.locals(route=int, server=int, peer=int, rtt=double, seconds=double, work=double, queued=double)
    cdef double _handle(self, Py_ssize_t index, int home) except? -1
    @cython.locals(wait=double, reply=double, peer=int)
    cdef double _query(self, int home, int server) except? -1
    cdef double _queue(self, int cache) except? -1
    @cython.locals(seconds=double)
    cdef double _work(self, int cache, double work) except? -1
