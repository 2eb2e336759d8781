cimport cython
from libc.stdint cimport int64_t
from ...events cimport Transaction
from ..http.headers cimport asks_only_if_cached
from ..common.bounded_table cimport BoundedTable
from .relay_detection cimport OpenRequests, cause_of, gave_same_answer, is_translated_copy, names_client

cdef int64_t FIRST_LOOKS, SAMPLING

cpdef bint is_control(str path) except -1

@cython.final
cdef class Server:
    cdef readonly tuple endpoint
    cdef readonly double first_seen
    cdef readonly int64_t received, served, relayed
    cdef public bint is_proxy, says_cache, fetches_seen

@cython.final
cdef class Votes:
    cdef readonly Server server
    cdef readonly int64_t count, backed, named, alike
    cdef readonly bint beyond_siblings

@cython.final
cdef class Edge:
    cdef readonly object client
    cdef readonly Server server
    cdef readonly int64_t seen, looked_at, relayed, version
    cdef readonly dict votes
    cdef readonly tuple route
    cdef bint is_copy
    cdef int64_t passed
    cdef object fetched_site

@cython.final
cdef class Evidence:
    cdef readonly BoundedTable edges, servers, intercepted, fetched_sites
    cdef OpenRequests open
    cdef list outages
    cdef public dict voted
    cdef public list marked
    cdef Server server(self, tuple endpoint)
    cdef Edge edge(self, Transaction transaction)
    @cython.locals(same_file=list)
    cdef Edge observe(self, Transaction transaction)
    @cython.locals(time=double, start=double, end=double)
    cdef bint _could_be_stored(self, Transaction transaction) except -1
    cdef _read_headers(self, Transaction transaction, Server server)
    @cython.locals(votes=Votes, named=bint, endpoint=tuple)
    cdef _vote(self, Edge edge, Transaction inner, Transaction outer)
