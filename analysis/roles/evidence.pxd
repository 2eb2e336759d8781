cimport cython
from libc.stdint cimport int64_t
from ...events cimport Transaction
from ..http.headers cimport asks_only_if_cached
from ..common.bounded_table cimport BoundedTable
from .relay_detection cimport OpenRequests, find_relayed_request, has_same_response, is_nat_duplicate, names_client

cdef int64_t FIRST_REQUESTS, MAX_VOTED_SERVERS, SAMPLING

cpdef bint is_control(str path) except -1

@cython.final
cdef class Server:
    cdef readonly tuple endpoint
    cdef readonly double first_seen
    cdef readonly int64_t received, cacheable, relayed
    cdef public bint is_proxy, has_cache_headers, fetches_seen

@cython.final
cdef class Votes:
    cdef readonly Server server
    cdef readonly int64_t count, corroborated, forwarded, same_response
    cdef readonly bint beyond_siblings

@cython.final
cdef class Edge:
    cdef readonly object client
    cdef readonly Server server
    cdef readonly int64_t requests, examined, relayed, version
    cdef readonly dict votes
    cdef readonly tuple route
    cdef bint is_duplicate
    cdef int64_t tick_requests
    cdef object fetched_site

@cython.final
cdef class Evidence:
    cdef readonly BoundedTable edges, servers, intercepted, fetched_sites
    cdef OpenRequests open
    cdef list outages
    cdef public dict newly_voted
    cdef public list newly_flagged
    cdef Server server(self, tuple endpoint)
    cdef Edge edge(self, Transaction transaction)
    @cython.locals(same_file=list)
    cdef Edge observe(self, Transaction transaction)
    @cython.locals(time=double, start=double, end=double)
    cdef bint _is_cacheable_response(self, Transaction transaction) except -1
    cdef _read_headers(self, Transaction transaction, Server server)
    @cython.locals(votes=Votes, is_forwarded=bint, endpoint=tuple)
    cdef _vote(self, Edge edge, Transaction outbound, Transaction inbound)
