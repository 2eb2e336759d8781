cimport cython
from libc.stdint cimport int64_t
from ..common.bounded_table cimport BoundedTable
from .counts cimport Edge, Server, Votes
from .evidence cimport Evidence
from .significance cimport carries_fetches, is_undecided, is_upstream, sender_margin

@cython.final
cdef class Topology:
    cdef Evidence evidence
    cdef object counters, balancers
    cdef readonly object configured
    cdef readonly dict accepted, proxies, failing, nodes, addresses, nodes_by_address
    cdef dict supporting_edges, sending_from
    cdef readonly set peerings
    cdef list rechecks
    cdef BoundedTable deferred
    cdef int64_t conclusions, version
    @cython.locals(server=Server, edge=Edge, votes=Votes)
    cdef update(self)
    cdef tuple senders_at(self, address)
    @cython.locals(server=Server, endpoint=tuple, senders=tuple, votes=Votes)
    cdef tuple route(self, Edge edge)
    @cython.locals(server=Server)
    cdef bint fetches_site(self, node, site) except -1
    cdef _check_upstream(self, Server server)
    cdef bint _carries_fetches(self, Edge edge) except -1
    cdef double _margin(self, Votes votes, Edge edge) except? -2
