cimport cython
from libc.stdint cimport int64_t
from ..http.transaction_builder cimport Exchange, Session
from .parser cimport Reader
from ..http.message cimport Message
from ..tcp.stream_handler cimport Receiver
from .pairing cimport Turns

cdef class Http1Connection(Receiver):
    cdef Session session
    cdef object counters, switch
    cdef Receiver successor
    cdef Reader requests, responses
    cdef Turns turns
    cdef int64_t sent, held_bytes
    cdef double last_time, left_time
    cdef bint server_left, may_upgrade
    cpdef data(self, int side, bytes data, Py_ssize_t start, Py_ssize_t end, double time, int64_t unseen)
    cpdef gap(self, int side, int64_t length, double time, bint snapped)
    cpdef close(self, int side, double time, bint orderly)
    cdef Py_ssize_t _search(self, Reader reader, bytes data, Py_ssize_t start, Py_ssize_t end,
                            double time) except -1
    cdef _close(self, int side, double time, bint orderly)
    @cython.locals(held=int64_t)
    cdef _account(self)
    cdef _cut(self, Reader reader, double time)
    cdef _react(self, Reader reader, double time)
    cdef _ask(self, Message request)
    @cython.locals(exchange=Exchange, request=Message)
    cdef _answer(self, Message response, double time)
    cdef _hurry_request(self, double time)
    cdef _unread(self, Reader reader, Message part, bint is_hole)
    cdef _drop(self, str counter, str reason, double time)
