cimport cython
from libc.stdint cimport int64_t
from ..http.message cimport Message
from ..http.transaction_builder cimport Exchange, Session
from .response_parser cimport ResponseParser
from .variables cimport VariableParser

cdef Py_ssize_t BYTES_LIMIT, UNOPENED_BYTES

@cython.final
@cython.freelist(64)
cdef class CgiExchange:
    cdef Session session
    cdef Message request
    cdef bytearray variables
    cdef Exchange exchange
    cdef ResponseParser output
    cdef int64_t overhead, lost_overhead, charged_bytes
    cdef bint output_ended, is_aborted, done
    cdef double maybe_ended_at
    @cython.locals(room=Py_ssize_t)
    cdef add_variables(self, bytes data, Py_ssize_t at, Py_ssize_t end)
    @cython.locals(parser=VariableParser)
    cdef end_variables(self, bint is_truncated)
    cdef add_request_bytes(self, int64_t length, double time, bint is_lost)
    cdef add_overhead(self, int64_t length, double time, bint is_lost)
    cdef share_response(self)
    cdef bint is_in_headers(self, bint of_request) except -1
    cdef truncate(self)
    cdef Py_ssize_t held_bytes(self) except -1
    cdef int64_t body_bytes_left(self) except -2
    cdef bint has_room_for_end(self, int64_t end_bytes) except -1
    cdef finish(self, double time, bint has_ended)
