cimport cython
from libc.stdint cimport int64_t
from .ack_timing cimport AckTimer
from .stream_handler cimport Endpoints, StreamHandler

cdef int64_t NO_ACK, WRAP, MAX_EARLY_ACKS, HELD_OVERHEAD

@cython.final
cdef class HeldSegment:
    cdef int64_t position, length, ack
    cdef bytes data
    cdef double time
    cdef bint fin

@cython.final
@cython.no_gc
cdef class Direction:
    cdef int side, port
    cdef bytes key
    cdef int64_t base_seq, start, next, acked, first_acked
    cdef bint started, closed
    cdef list held, early_acks
    cdef set_key(self, bytes key)
    cdef bint has_port(self, bytes data, Py_ssize_t at) except -1
    @cython.locals(ahead=int64_t)
    cdef int64_t position(self, int64_t seq) except? -1
    cdef begin(self, int64_t position)
    cdef acknowledge(self, int64_t position, double time)
    @cython.locals(acks=list)
    cdef _add_early_ack(self, int64_t position, double time)
    cdef double sent_by(self, int64_t position, double latest) except? -1
    cdef bint lacks_acked_data(self) except -1
    cdef HeldSegment first_held(self)

@cython.final
cdef class Flow:
    cdef Direction forward, backward
    cdef StreamHandler handler
    cdef Endpoints endpoints
    cdef AckTimer ack_timer
    cdef readonly double last_time
    cdef bint is_connecting, is_established, is_removed, has_failed
    cdef int reset_side
    cdef double first_time, connect_time, client_rtt, reset_time, waiting_since
    cdef readonly int64_t held_bytes
    cdef int64_t serial, held_count, delivered_bytes, lost_bytes
    cdef Direction direction_of(self, bytes key)
    cdef Direction opposite(self, Direction direction)
    cdef bint is_closed(self) except -1
    cpdef bint is_in_use(self) except -1
    cdef bint is_unanswered(self) except -1
    cdef bint is_waiting(self) except -1
    cdef bint awaits_retransmission(self) except -1
    cdef bint _has_open_hole(self, Direction direction) except -1
    cdef bint can_deliver(self, Direction direction, int64_t position, int64_t ack) except -1
    @cython.locals(new=int64_t, old=int64_t, unacked=int64_t)
    cdef deliver(self, Direction direction, int64_t segment_end, bytes data, Py_ssize_t start,
                 int64_t captured, int64_t length, int64_t ack, double time, bint fin)
    cdef hold(self, Direction direction, HeldSegment segment)
    cdef drain(self)
    @cython.locals(direction=Direction)
    cdef flush(self, bint force)
    cdef abort(self, double now)
    cdef _start_midstream(self, Direction direction)
    cdef _unblock(self, Direction direction)
    cdef bint _is_ready(self, Direction direction) except -1
    cdef Direction _earlier(self, bint forward, bint backward)
    @cython.locals(held=HeldSegment)
    cdef _release(self, Direction direction)
    cdef _skip_to(self, Direction direction, int64_t position, double time)
    @cython.locals(endpoints=Endpoints)
    cdef _close(self, Direction direction, double time, bint graceful)
