cimport cython
from libc.stdint cimport int64_t
from ...events cimport RequestHeaders
from ..tcp.loss_reporting cimport Holes
from .message cimport Message
from ..tcp.stream_handler cimport Peers

cdef int64_t FEW_OPEN

@cython.final
cdef class Recorder:
    cdef readonly object counters, heads, tables
    cdef readonly set server_names
    cdef readonly int64_t open_count
    cdef public list transactions, gaps
    cdef dict opened
    cpdef bint is_crowded(self, int64_t open_here) except -1
    @cython.locals(exchange=Exchange, session=Session)
    cpdef list take_underway(self, double before)

@cython.final
cdef class Session:
    cdef readonly Recorder recorder
    cdef readonly int client_side
    cdef readonly object client, client_port, server, server_port
    cdef public object connect_time, scheme, proxied_client, proxied_port
    cdef public bint from_start
    cdef set sites
    cdef str host, host_scheme, site, url_start
    cdef double packet_time, latest_start
    cdef readonly Holes holes
    cpdef Exchange open(self, Message request)
    cdef turn_to(self, str host, str scheme)

@cython.final
@cython.freelist(64)
cdef class Exchange:
    cdef Session session
    cdef readonly Message request
    cdef public Message response
    cdef public int64_t interim_bytes
    cdef readonly bint done
    cdef bint first_for_site
    cdef Exchange behind
    cdef str url, site, path
    cdef object connect_time
    @cython.locals(is_path=bint, headers=RequestHeaders)
    cdef _locate(self, str target)
    cpdef finish(self, double gave_up)
    cdef report_unseen(self)
    cdef _measure_cut_head(self, Message response)
    @cython.locals(is_asked=bint, is_answered=bint, is_multiplexed=bint, began=object, ended=object,
                   asked=object, answered=object)
    cdef _transaction(self, double gave_up)
