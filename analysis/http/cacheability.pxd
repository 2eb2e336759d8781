cimport cython
from ...events cimport RequestHeaders, ResponseHeaders, Transaction
from .headers cimport http_time

@cython.locals(said=dict, request=RequestHeaders)
cpdef obstacle(Transaction exchange)
@cython.locals(said=dict, response=ResponseHeaders)
cpdef lifetime(Transaction exchange)
@cython.locals(said=dict)
cpdef bint states_lifetime(ResponseHeaders response) except -1
@cython.locals(response=ResponseHeaders)
cpdef time_at_age_zero(Transaction exchange)
cpdef bint is_acceptable(RequestHeaders request, age, fresh_for) except -1
cpdef bint invalidates(Transaction exchange) except -1
cdef _received(Transaction exchange)
cdef _seconds(str text)
