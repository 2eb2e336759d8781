cimport cython
from ...events cimport Transaction
from ..http.headers cimport byte_range, forwarded_for, plain_etag
from .chain_node cimport Leg, has_failed

cdef int FEEDS, SLICE, RETRY, BACKGROUND, NO_FIT
cdef double CONTRADICTION_COST, MISMATCH_COST, UNANSWERED_COST, REFRESH_SECONDS, TOLERANCE_SECONDS, inf

@cython.locals(only_reads=bint, known=bint, in_time=bint)
cpdef int fit_of(Leg fetch, Leg request) except -1
@cython.locals(cost=double)
cpdef double cost_of(Leg fetch, Leg request, int fit) except? -1
cpdef bint could_be_same_response(Transaction asked, Transaction fetched) except -1
cdef double _slice_cost(Transaction asked, Transaction fetched, Transaction previous) except? -1
cdef bint _is_older_copy(Transaction asked, Transaction fetched) except -1
@cython.locals(cost=double, mismatches=int)
cdef double _request_cost(Transaction asked, Transaction fetched) except? -1
@cython.locals(cost=double)
cdef double _answer_cost(Transaction asked, Transaction fetched) except? -1
cdef double _version_cost(Transaction asked, Transaction fetched) except? -1
