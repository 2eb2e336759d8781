cimport cython
from ...events cimport Node
from .chain_node cimport Leg

cdef Py_ssize_t MIN_FETCHES
cdef double TOLERANCE_SECONDS, inf

@cython.final
cdef class Upstream:
    cdef list addresses, first_sites
    cdef double fastest
    cdef bint slices
    cdef double last_chance(self, Leg request) except? -1
    cdef bint is_beaten_by(self, Leg request) except -1

@cython.final
cdef class Doubts:
    cdef object counters
    cdef dict spans, upstreams
    cdef bint has_gaps
    @cython.locals(upstream=Upstream)
    cdef Upstream upstream_of(self, Node node)
    @cython.locals(latency=double)
    cdef learn(self, Leg fetch)
    cdef reason(self, Leg request, Node node)
    @cython.locals(spans=list)
    cdef _reason_within(self, sender, double start, double end)
