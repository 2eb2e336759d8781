cimport cython
from ...events cimport LogEntry
from .result_codes cimport is_peer_control, is_query, outcome_of

@cython.final
cdef class LogSource:
    cdef readonly str cache, format_name
    cdef readonly object result_codes, size_includes_headers
    cdef readonly bint has_own_codes

@cython.final
@cython.no_gc
cdef class Line:
    cdef readonly LogSource source
    cdef readonly str cache
    cdef readonly LogEntry entry
    cdef readonly object outcome
    cdef public Line upstream
    cdef public bint is_upstream

@cython.final
cdef class LineBatch:
    cdef readonly list lines, without_status, unknown_codes
    cdef readonly Py_ssize_t empty_connections, stripped_queries
    cdef readonly bint has_routes, has_peers
    @cython.locals(entry=LogEntry, line=Line, routes=set, target=str)
    cdef _read(self, LogSource source, list entries)

cpdef time_of(Line line)
