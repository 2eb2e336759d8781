cimport cython
from ...events cimport Chain, LogEntry, Transaction
from ..http.management cimport is_for_health_path, management_purpose
from .baselines cimport LogBaselines
from .lines cimport Line, LogSource

@cython.final
cdef class Site:
    cdef str name, prefix

@cython.final
cdef class Status:
    cdef object response, software, closed_by
    cdef bint is_aborted

@cython.final
cdef class LogChainBuilder:
    cdef object counters
    cdef readonly LogBaselines baselines
    cdef dict nodes, sites, statuses, requests
    @cython.locals(line=Line, status=Status, client=Transaction, chains=list)
    cpdef list chains(self, list lines)
    @cython.locals(entry=LogEntry, source=LogSource, last=Line, chain=Chain, outcome=str, origin_bytes=object, peer_bytes=object)
    cdef Chain _chain(self, Line line, Transaction client, Status status)
    @cython.locals(status=Status, is_bare=bint)
    cdef Status _status(self, LogEntry entry)
    @cython.locals(start=double, end=double, first_byte=double, transaction=Transaction)
    cdef Transaction _transaction(self, LogEntry entry, str cache, Status status)
    @cython.locals(site=Site)
    cdef _set_url(self, Transaction transaction, LogEntry entry, str target)
    @cython.locals(site=Site, end=Py_ssize_t, prefix=str)
    cdef bint _set_absolute_url(self, Transaction transaction, str target) except -1

cdef double _rounded(double time) except? -2
