cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain, RequestHeaders, Transaction

cdef int64_t MAX_AGE
cdef Py_ssize_t MAX_DATES
cdef str _IMF_FIXDATE
cdef dict _month_starts, _dates

cpdef http_time(str value)
@cython.locals(index=Py_ssize_t, found=Py_UCS4, wanted=Py_UCS4)
cdef bint _is_imf_fixdate(str value) except -1
@cython.locals(hours=int64_t)
cdef _parse_imf_fixdate(str value)
cdef int64_t _two_digits(str value, Py_ssize_t index) except -1
@cython.locals(start=Py_ssize_t, end=Py_ssize_t, last=Py_UCS4)
cpdef str plain_etag(str value)
@cython.locals(age=str, digit=Py_UCS4, seconds=int64_t)
cpdef int64_t age_of(Transaction transaction) except -1
@cython.locals(value=str)
cpdef str forwarded_for(Transaction transaction)
@cython.locals(directives=str)
cpdef bint asks_only_if_cached(Transaction transaction) except -1
cpdef bint has_cache_headers(Transaction transaction) except -1
cpdef bint is_logged(Chain chain) except -1
cpdef bint is_traced(Chain chain) except -1
cpdef bint is_conditional(Transaction transaction) except -1
@cython.locals(request=RequestHeaders, transaction=Transaction)
cpdef bint has_probe_signature(events) except -1
cpdef tuple byte_range(Transaction transaction)
# These stay Python integers: a log or a trace may give any size.
cpdef body_bytes(Transaction transaction)
cpdef wire_bytes(Transaction transaction)
cpdef origin_bytes(Chain chain)
@cython.locals(start=double, response_start=double, end=double)
cpdef rtt_of(Transaction transaction)
@cython.locals(request_end=double, response_start=double)
cpdef latency_of(Transaction transaction)
cpdef user_address(Transaction client)
