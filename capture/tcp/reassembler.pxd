cimport cython
from libc.stdint cimport int64_t
from .ack_timing cimport AckTimer, SlowLinks
from .duplicate_segments cimport DuplicateCounter
from .connection cimport Direction, Flow, HeldSegment
from .stream_handler cimport Endpoints, StreamHandler

cdef int64_t COLUMNS, FIN, SYN, RST, PSH, ACK, NO_ACK, REORDER_BYTES, WINDOW_BYTES
cdef double REORDER_SECONDS, RETRANSMIT_SECONDS, LINGER_SECONDS, SWEEP_SECONDS, CONNECT_SECONDS

@cython.final
cdef class Reassembler:
    cdef object accept, counters
    cdef int64_t max_flows, max_flow_held_bytes, max_held_bytes, held_bytes, delivered_bytes, lost_bytes
    cdef double idle_seconds, last_sweep, now
    cdef public object failures
    cdef int64_t max_half_open, established, serial
    cdef dict flows, half_open, waiting
    cdef list recent
    cdef bytes key
    cdef DuplicateCounter duplicates
    cdef readonly SlowLinks slow_links
    @cython.locals(flow=Flow)
    cpdef advance(self, double now)
    @cython.locals(row=Py_ssize_t, addresses_end=int64_t, key=bytes, flow=Flow)
    cdef _feed(self, bytes data, const int64_t[::1] rows)
    @cython.locals(flow=Flow, direction=Direction, slot=Py_ssize_t)
    cdef inline Flow _look_up(self, bytes data, Py_ssize_t at, Py_ssize_t end)
    @cython.locals(position=int64_t, ack=int64_t, fin=bint, is_old=bint, is_new=bint, is_deliverable=bint,
                   timer=AckTimer)
    cdef _segment(self, Flow flow, double time, int64_t seq, int64_t ack_number, int64_t flags,
                  bytes data, int64_t start, int64_t captured, int64_t length, int64_t fingerprint)
    @cython.locals(is_syn_ack=bint)
    cdef Flow _flow_for(self, Flow flow, bytes key, double time, int64_t seq, int64_t flags,
                        int64_t length)
    cdef bint _is_other_connection(self, Direction direction, int64_t seq, int64_t flags,
                                   int64_t length) except -1
    cdef _handshake(self, Flow flow, Direction direction, int64_t position, int64_t ack, double time)
    cdef _fail(self, Flow flow, state, double time)
    @cython.locals(key=bytes)
    cdef _attach_handler(self, Flow flow)
    cdef _check_wait(self, Flow flow, int64_t held_before, double now)
    @cython.locals(flow=Flow)
    cdef _free_held_bytes(self, double now)
    cdef _collect_counts(self, Flow flow)
    cdef list _all_flows(self)
    cdef _establish(self, Flow flow)
    @cython.locals(flow=Flow)
    cdef _evict(self, list flows)
    cdef _remove(self, Flow flow, double now)
