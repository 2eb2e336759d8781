cimport cython
from libc.stdint cimport int64_t
from ...events cimport Transaction
from .counts cimport Edge, Request, Sender, Server, Votes
from .evidence cimport Evidence, is_control
from .management cimport ManagementRequests
from .significance cimport is_duplicate, is_undecided
from .topology cimport Topology

cdef double inf

@cython.final
cdef class RoleFinder:
    cdef object counters, ticker, held, queries
    cdef public double hold_seconds, short_hold_seconds
    cdef public int64_t max_held
    cdef readonly int64_t held_count, classified
    cdef readonly Evidence evidence
    cdef readonly Topology topology
    cdef readonly ManagementRequests management
    cdef readonly object links, gateway_errors
    cdef dict nodes, undecided
    @cython.locals(edge=Edge)
    cpdef Edge routed_edge(self, client, address, port)
    @cython.locals(request=Request)
    cdef _observe_errors(self, list requests)
    @cython.locals(request=Request, edge=Edge, edges=dict)
    cdef _observe(self, double end, list transactions)
    @cython.locals(edge=Edge)
    cdef bint _may_wait(self, double end, list edges, int64_t count, double now) except -1
    cdef bint _may_change(self, Edge edge, bint doubts_balancers) except -1
    cdef _update_route(self, Edge edge)
    @cython.locals(edge=Edge, request=Request)
    cdef _assign(self, list requests, list edges, list hops)
    @cython.locals(edge=Edge, transaction=Transaction, is_underway=bint, site_fetched=bint)
    cdef _hop(self, Request request)
    cdef _likeliest_sender(self, Request request, tuple senders)
    cdef _count_link(self, sender, receiver, int64_t count)
    @cython.locals(on_edge=Votes)
    cdef _note_undecided(self, Edge edge)
