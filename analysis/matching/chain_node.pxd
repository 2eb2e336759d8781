cimport cython
from ...events cimport Hop, Node, Transaction

@cython.final
@cython.freelist(64)
cdef class Leg:
    cdef readonly Hop hop
    cdef readonly Transaction tx
    cdef readonly Node receiver
    cdef readonly object path
    cdef readonly double ts, end, answered
    cdef bint is_client, is_server, has_answer, is_owned, is_settled
    cdef Leg source, waited_on
    cdef tuple extra
    cdef Transaction last_slice
    cdef object asked_path
    cdef bint is_fed(self) except -1
    cdef bint has_fetches(self) except -1
    cdef tuple fetches(self)
    @cython.locals(each=Leg)
    cdef list descendants(self)
    @cython.locals(sender=Node)
    cdef bint is_sent_by(self, Leg request) except -1

cpdef bint has_failed(Transaction fetch, Transaction request) except -1

@cython.locals(leg=Leg, latest=double)
cpdef sort_by_start(list legs)
