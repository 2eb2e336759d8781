cimport cython
from libc.stdint cimport int64_t
from ...events cimport RequestHeaders
from ..tcp.loss_reporting cimport LossReporter
from .message cimport Message
from ..tcp.stream_handler cimport Endpoints

cdef int64_t ALWAYS_ALLOWED_OPEN
cdef double LONG_WAIT_SECONDS

@cython.final
cdef class Recorder:
    cdef readonly object counters, header_budget, hpack_budget
    cdef readonly set server_names
    cdef readonly int64_t open_count
    cdef public list transactions, gaps
    cdef dict unannounced, watched
    cdef object waits
    cdef double second
    cpdef bint has_too_many_open(self, int64_t open_here) except -1
    @cython.locals(exchange=Exchange, session=Session)
    cpdef list take_in_flight(self, double before)
    @cython.locals(exchange=Exchange, is_new_second=bint)
    cpdef list take_waits(self, double now)

@cython.final
cdef class Session:
    cdef readonly Recorder recorder
    cdef readonly Endpoints endpoints
    cdef readonly int client_side
    cdef readonly object client, client_port, server, server_port
    cdef public object connect_time, scheme, proxied_client, proxied_port
    cdef public bint from_start
    cdef set sites
    cdef str host, host_scheme, site, url_start
    cdef double packet_time, latest_start
    cdef readonly LossReporter loss_reporter
    cpdef Exchange open(self, Message request)
    cdef set_host(self, str host, str scheme)

@cython.final
@cython.freelist(64)
cdef class Exchange:
    cdef readonly Session session
    cdef readonly Message request
    cdef public Message response
    cdef public int64_t interim_bytes
    cdef readonly bint done
    cdef bint first_for_site
    cdef Exchange next_in_queue
    cdef readonly str url, site, path
    cdef public object reset_by
    cdef public bint may_be_answered
    cdef public double reported_until
    cdef object connect_time
    @cython.locals(is_path=bint, headers=RequestHeaders)
    cdef _resolve_url(self, str target)
    @cython.locals(waited=double)
    cpdef finish(self, double abandoned_at)
    @cython.locals(side=int)
    cpdef closer(self)
    cdef report_gap(self)
    cdef _infer_header_size(self, Message response)
    @cython.locals(has_request=bint, has_response=bint, is_http2=bint, began=object, ended=object,
                   request_end=object, response_start=object, may_be_whole=bint)
    cdef _transaction(self, double abandoned_at)
