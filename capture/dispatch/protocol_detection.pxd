cimport cython
from libc.stdint cimport int64_t
from ..http.transaction_builder cimport Recorder, Session
from ..tcp.loss_reporting cimport Holes
from ..http1.connection cimport Http1Connection
from ..tcp.stream_handler cimport Peers, Receiver

cdef int CR, P
cdef Py_ssize_t TELLING_BYTES

cdef class ProtocolDetector(Receiver):
    cdef Recorder recorder
    cdef Peers peers
    cdef Receiver inner
    cdef bytes opening, greeting
    cdef double opening_time, lost_time, last_time
    cdef bint at_start
    cdef Holes holes
    cdef int64_t lost_request, stray_request, proxy_bytes, shown
    cpdef data(self, int side, bytes data, Py_ssize_t start, Py_ssize_t end, double time, int64_t unseen)
    cpdef gap(self, int side, int64_t length, double time, bint snapped)
    cpdef close(self, int side, double time, bint orderly)
    @cython.locals(run=bytes, step=int64_t)
    cdef Py_ssize_t _open(self, bytes data, Py_ssize_t start, Py_ssize_t end, double time) except -1
    cdef bint _take_proxy_header(self, bytes run, bint is_cut) except -1
    cdef _keep_opening(self, bytes run)
    cdef bint _is_greeting(self, bytes run) except -1
    cdef _report_blindness(self, int side, double time)
    cdef Receiver _multiplex(self, int client_side, bint at_preface)
    cdef _report_lost_request(self)
    cdef _decide_now(self)
    cdef Receiver _identify(self, int side, bytes run, bint opens)
    cdef Receiver _dialogue(self, int client_side)
    cdef _choose(self, Receiver inner)
