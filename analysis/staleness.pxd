cimport cython
from libc.stdint cimport int64_t
from ..events cimport Chain, Transaction
from .common.key_hash cimport key_hash
from .http.headers cimport age_of, http_time, plain_etag
from .common.bounded_table cimport BoundedTable

cdef Py_ssize_t MAX_VERSIONS, MAX_SPANS
cdef double NO_DATE, NEVER

cdef class ServedVersion:
    cdef double modified, first, last
    cdef str etag
    @cython.locals(method=str, modified=str, etag=str)
    cdef bint read(self, Transaction transaction) except -1
    cdef bint has_same_validators(self, ServedVersion other) except -1
    cdef widen(self, ServedVersion other)

@cython.final
cdef class OriginVersion(ServedVersion):
    pass

@cython.final
cdef class HitSpan(ServedVersion):
    cdef str cache
    cdef int64_t hits
    cdef bint join(self, HitSpan other) except -1

@cython.final
@cython.no_gc
cdef class VersionHistory:
    cdef tuple versions, spans

@cython.final
cdef class OriginClock:
    cdef double min_offset, max_offset
    @cython.locals(min_offset=double, max_offset=double)
    cdef observe(self, double date, double request_time, double response_time)
    cdef double offset(self)

@cython.final
cdef class Staleness:
    cdef BoundedTable histories, clocks
    cdef list results
    @cython.locals(outcome=str)
    cpdef add_chain(self, Chain chain)
    @cython.locals(seen=OriginVersion, version=OriginVersion, span=HitSpan, history=VersionHistory,
                   clock=OriginClock, request_time=double, age=int64_t)
    cpdef add_fetch(self, Transaction fetch, Transaction client)
    @cython.locals(span=HitSpan, earlier=HitSpan, history=VersionHistory, spans=tuple, index=Py_ssize_t)
    cdef _add_hit(self, Transaction client, str cache)
    cdef VersionHistory _history(self, Transaction client)
    @cython.locals(version=OriginVersion)
    cdef bint _classify_or_wait(self, HitSpan span, tuple versions, Transaction client,
                                Transaction latest) except -1
    @cython.locals(version=OriginVersion, same_etag=OriginVersion, clock=OriginClock, changed=double,
                   served=double)
    cdef _is_stale(self, HitSpan span, tuple versions, Transaction client)

@cython.locals(oldest=HitSpan, newest=HitSpan, span=HitSpan, partner=HitSpan, longest=double)
cdef tuple _coarsened(tuple spans)
