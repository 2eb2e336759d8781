cimport cython
from libc.stdint cimport int64_t
from .duplicate_segments cimport Copies
from .connection cimport Direction, Flow, Held
from .stream_handler cimport Peers, Receiver

cdef int64_t COLUMNS, FIN, SYN, RST, ACK, NO_ACK, REORDER_BYTES, WINDOW_BYTES
cdef double REORDER_SECONDS, RETRANSMIT_SECONDS, LINGER_SECONDS, SWEEP_SECONDS

@cython.final
cdef class Reassembler:
    cdef object accept, counters
    cdef int64_t max_flows, max_flow_held_bytes, max_held_bytes, held_bytes, delivered_bytes, lost_bytes
    cdef double idle_seconds, swept
    cdef int64_t max_unanswered, established, serial
    cdef dict flows, unanswered, waiting
    cdef list recent
    cdef bytes key
    cdef Copies copies
    @cython.locals(flow=Flow)
    cpdef advance(self, double now)
    @cython.locals(row=Py_ssize_t, addresses_end=int64_t, key=bytes, flow=Flow)
    cdef _feed(self, bytes data, const int64_t[::1] rows)
    @cython.locals(flow=Flow, direction=Direction, slot=Py_ssize_t)
    cdef inline Flow _look_up(self, bytes data, Py_ssize_t at, Py_ssize_t end)
    @cython.locals(position=int64_t, ack=int64_t, fin=bint, is_old=bint, is_new=bint, is_due=bint)
    cdef _segment(self, Flow flow, double time, int64_t number, int64_t ack_number, int64_t flags,
                  bytes data, int64_t start, int64_t captured, int64_t length, int64_t mark)
    @cython.locals(is_reply=bint)
    cdef Flow _flow_for(self, Flow flow, bytes key, double time, int64_t number, int64_t flags,
                        int64_t length)
    cdef bint _is_other_connection(self, Direction direction, int64_t number, int64_t flags,
                                   int64_t length) except -1
    cdef _handshake(self, Flow flow, Direction direction, int64_t position, int64_t ack, double time)
    @cython.locals(key=bytes)
    cdef _connect(self, Flow flow)
    cdef _review(self, Flow flow, int64_t held_before, double now)
    @cython.locals(flow=Flow)
    cdef _relieve(self, double now)
    cdef _collect(self, Flow flow)
    cdef list _all(self)
    cdef _establish(self, Flow flow)
    @cython.locals(flow=Flow)
    cdef _evict(self, list flows)
    cdef _remove(self, Flow flow)
