cimport cython
from libc.stdint cimport int64_t
from ..events cimport Chain, RequestHeaders, ResponseHeaders, Transaction
from .common.key_hash cimport key_hash
from .http.headers cimport age_of, http_time, plain_etag
from .http.versions cimport OriginVersion, ServedVersion, compare
from .common.bounded_table cimport BoundedTable

cdef Py_ssize_t MAX_VERSIONS, MAX_SPANS

@cython.final
cdef class HitSpan(ServedVersion):
    cdef str cache
    cdef int64_t hits
    cdef bint is_held
    cdef bint join(self, HitSpan other) except -1

@cython.final
@cython.no_gc
cdef class VersionHistory:
    cdef tuple versions, spans
    cdef bint is_held
    @cython.locals(version=OriginVersion, is_known=bint)
    cdef add(self, OriginVersion seen)
    cdef append(self, OriginVersion version)
    @cython.locals(version=OriginVersion, found=OriginVersion)
    cdef OriginVersion with_etag(self, str etag)

@cython.final
cdef class OriginClock:
    cdef double min_offset, max_offset
    @cython.locals(min_offset=double, max_offset=double)
    cdef observe(self, double date, double request_time, double response_time)
    cdef double offset(self)

@cython.final
cdef class Staleness:
    cdef BoundedTable histories, clocks, varies, etag_rewrites
    cdef object held
    cdef double now
    cdef list results
    @cython.locals(outcome=str, response=ResponseHeaders)
    cpdef add_chain(self, Chain chain)
    @cython.locals(seen=OriginVersion, history=VersionHistory, clock=OriginClock, request_time=double,
                   age=int64_t)
    cpdef add_fetch(self, Transaction fetch, Transaction client)
    @cython.locals(span=HitSpan, earlier=HitSpan, version=OriginVersion, history=VersionHistory, spans=tuple,
                   index=Py_ssize_t)
    cdef _add_hit(self, Transaction client, str cache)
    cdef VersionHistory _history(self, Transaction client)
    @cython.locals(span=HitSpan)
    cdef _classify_waiting(self, VersionHistory history, Transaction client, now, bint is_final)
    @cython.locals(version=OriginVersion, versions=tuple, clock=OriginClock)
    cdef bint _classify_or_wait(self, HitSpan span, VersionHistory history, Transaction client, now,
                                bint is_final) except -1
    cdef _hold(self, VersionHistory history, Transaction client, now)
    @cython.locals(history=VersionHistory)
    cdef _release(self)

@cython.locals(received=ResponseHeaders, sent=ResponseHeaders)
cdef bint _is_etag_rewritten(Transaction fetch, Transaction client) except -1
@cython.locals(request=RequestHeaders, response=ResponseHeaders, control=str)
cdef bint _is_personalised(Transaction fetch) except -1
@cython.locals(oldest=HitSpan, newest=HitSpan, span=HitSpan, partner=HitSpan, longest=double)
cdef tuple _coarsened(tuple spans)
