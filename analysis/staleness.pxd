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
    cdef bint is_same_version(self, ServedVersion other) except -1
    cdef widen(self, ServedVersion other)

@cython.final
cdef class Version(ServedVersion):
    pass

@cython.final
cdef class Span(ServedVersion):
    cdef str cache
    cdef int64_t hits
    cdef bint join(self, Span other) except -1

@cython.final
@cython.no_gc
cdef class VersionHistory:
    cdef tuple versions, spans

@cython.final
cdef class Clock:
    cdef double least, most
    @cython.locals(least=double, most=double)
    cdef observe(self, double date, double asked, double answered)
    cdef double offset(self)

@cython.final
cdef class Staleness:
    cdef BoundedTable histories, clocks
    cdef list verdicts
    @cython.locals(outcome=str)
    cpdef add_chain(self, Chain chain)
    @cython.locals(seen=Version, version=Version, span=Span, history=VersionHistory, clock=Clock, asked=double,
                   age=int64_t)
    cpdef add_fetch(self, Transaction fetch, Transaction client)
    @cython.locals(span=Span, earlier=Span, history=VersionHistory, spans=tuple, place=Py_ssize_t)
    cdef _add_hit(self, Transaction client, str cache)
    cdef VersionHistory _history(self, Transaction client)
    @cython.locals(version=Version)
    cdef bint _must_wait(self, Span span, tuple versions, Transaction client, Transaction latest) except -1
    @cython.locals(version=Version, same_tag=Version, clock=Clock, changed=double, seen=double)
    cdef _is_stale(self, Span span, tuple versions, Transaction client)

@cython.locals(oldest=Span, newest=Span, span=Span, partner=Span, longest=double)
cdef tuple _coarser(tuple spans)
