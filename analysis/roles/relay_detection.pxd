cimport cython
from ...events cimport Transaction
from ..http.headers cimport forwarded_for, plain_etag
from .counts cimport Edge, Request
from .recent_requests cimport Neighbours

cdef Py_ssize_t MAX_COMPARED
cdef double MAX_RELAY_SECONDS, BACKGROUND_SECONDS, NAT_SECONDS, inf
cdef double MIN_COST, START_COST, NO_RESPONSE_COST, BACKGROUND_COST, CORROBORATION

@cython.locals(end=Py_ssize_t)
cpdef str file_name(str path)

@cython.final
@cython.no_gc
cdef class Relay:
    cdef Neighbours neighbours
    cdef Request outbound, inbound
    cdef double cost
    cdef int rank
    cdef bint is_rewritten, is_duplicate, is_trial, is_overlapping

@cython.locals(relay=Relay, requests=list, at=Py_ssize_t, index=Py_ssize_t,
               outbound=Request, inbound=Request, duplicate=Request, own=Request)
cpdef Relay find_relay(Neighbours neighbours)
@cython.locals(neighbours=Neighbours, requests=list, at=Py_ssize_t, index=Py_ssize_t,
               outbound=Request, inbound=Request, own=Request)
cdef _find_by_content(Relay relay)
cdef bint _is_rewritten(Request outbound, Request inbound) except -1
@cython.locals(outbound=Request, sent=Transaction, received=Transaction, cost=double, rank=int,
               is_same_server=bint, is_same_client=bint, is_reversed=bint)
cdef _consider(Relay relay, Request inbound, bint is_rewritten)
cpdef bint is_outdone(Request outbound, Request inbound, double cost) except -1
@cython.locals(slack=double)
cpdef double slack_of(Request outbound, Request inbound) except? -1
cpdef bint is_within(Request outbound, Request inbound) except -1
cpdef bint is_refresh(Request outbound, Request inbound) except -1
cdef bint _is_nat_duplicate(Request outbound, Request inbound) except -1
cpdef bint is_from_own_address(Transaction outbound, Transaction inbound) except -1
cpdef bint names_client(Transaction outbound, Transaction inbound) except -1
cpdef bint has_same_content(Transaction outbound, Transaction inbound) except -1
cpdef bint has_other_content(Transaction outbound, Transaction inbound) except -1
cpdef bint is_loopback(str address) except -1
