cimport cython
from ..http.transaction_builder cimport Exchange, Session
from ..http.message cimport Message

@cython.final
cdef class ExchangeQueue:
    cdef Exchange first, last
    cdef Py_ssize_t size
    cdef add(self, Exchange exchange)
    cdef Exchange take(self)

@cython.final
cdef class Pairing:
    cdef Session session
    cdef ExchangeQueue queue
    cdef Exchange latest, responding
    cdef bint pipelined, pairing_lost, joined_midstream, truncated, request_unparsed, response_unparsed
    cdef add_request(self, Message request)
    cdef add_interim(self, Message response)
    @cython.locals(exchange=Exchange)
    cdef Exchange add_response(self, Message response)
    cdef add_unparsed_request(self, Message part, bint is_hole)
    cdef add_unparsed_response(self, Message part)
    cdef lose_pairing(self)
    @cython.locals(response=Message)
    cdef infer_response_end(self)
    cdef finish_response(self)
    cdef finish_for_upgrade(self, double time)
    cdef finish_all(self, double time)
    cdef bint _was_interim(self, Message earlier) except -1
    cdef bint _can_continue(self, Exchange exchange, bint is_hole) except -1
    cdef _leave_unpaired(self, Exchange exchange)
