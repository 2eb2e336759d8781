cimport cython
from libc.stdint cimport int64_t
from ..http.transaction_builder cimport Exchange, Session
from .parser cimport MessageParser
from ..http.message cimport Message
from ..tcp.stream_handler cimport StreamHandler
from .pairing cimport Pairing

cdef class Http1Connection(StreamHandler):
    cdef Session session
    cdef object counters, switch_protocol
    cdef StreamHandler successor
    cdef MessageParser requests, responses
    cdef Pairing pairing
    cdef int64_t request_bytes, held_bytes
    cdef double last_time, close_time
    cdef bint server_closed, may_upgrade
    cpdef data(self, int side, bytes data, Py_ssize_t start, Py_ssize_t end, double time, int64_t unacked)
    cpdef gap(self, int side, int64_t length, double time, bint truncated)
    cpdef close(self, int side, double time, bint graceful)
    @cython.locals(exchange=Exchange)
    cdef bint _is_given_up(self, double time) except -1
    cdef Py_ssize_t _resynchronise(self, MessageParser parser, bytes data, Py_ssize_t start, Py_ssize_t end,
                            double time) except -1
    cdef _close(self, int side, double time, bint graceful)
    @cython.locals(held=int64_t)
    cdef _update_budget(self)
    cdef _lose_framing(self, MessageParser parser, double time)
    cdef _handle_result(self, MessageParser parser, double time)
    cdef _on_request(self, Message request)
    @cython.locals(exchange=Exchange, request=Message)
    cdef _on_response(self, Message response, double time)
    cdef _flush_partial_request(self, double time)
    cdef _on_unparsed(self, MessageParser parser, Message part, bint is_hole)
    cdef _drop(self, str counter, str reason, double time)
