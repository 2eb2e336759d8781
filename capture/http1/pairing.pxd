cimport cython
from ..http.transaction_builder cimport Exchange, Session
from ..http.message cimport Message

@cython.final
cdef class Queue:
    cdef Exchange first, last
    cdef Py_ssize_t size
    cdef add(self, Exchange exchange)
    cdef Exchange take(self)

@cython.final
cdef class Turns:
    cdef Session session
    cdef Queue queue
    cdef Exchange latest, answering
    cdef bint pipelined, confused, joined_late, snapped, requests_unread, responses_unread
    cdef ask(self, Message request)
    cdef interim(self, Message response)
    @cython.locals(exchange=Exchange)
    cdef Exchange answer(self, Message response)
    cdef unread_request(self, Message part, bint is_hole)
    cdef unread_response(self, Message part)
    cdef confuse(self)
    @cython.locals(response=Message)
    cdef answer_has_ended(self)
    cdef finish_answering(self)
    cdef hand_over(self, double time)
    cdef finish_all(self, double time)
    cdef bint _was_interim(self, Message earlier) except -1
    cdef bint _can_continue(self, Exchange exchange, bint is_hole) except -1
    cdef _leave_unpaired(self, Exchange exchange)
