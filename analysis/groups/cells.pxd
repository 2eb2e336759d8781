cimport cython
from libc.stdint cimport int64_t
from ...events cimport Baseline, Cell, Chain, Hop, RequestHeaders, ResponseHeaders, Stated, Transaction
from ..http.failures cimport failure_of, fetch_status
from ..http.headers cimport latency_of, origin_bytes, rtt_of, wire_bytes
from .names cimport HeavyHitters, Prefixes

cdef double MAX_SECONDS, MIN_LOG_SECONDS
cdef Py_ssize_t FETCH_WEIGHT, MAX_EXAMPLE
cdef object MAX_BYTES
cdef list _CODES

@cython.final
cdef class CellCounter:
    cdef object counters
    cdef Prefixes prefixes
    cdef HeavyHitters clients, agents
    cdef Py_ssize_t max_cells
    cdef dict content_types, origins
    cdef Cell key
    @cython.locals(client=Transaction, server=Transaction, outcome=str, failure=str, is_hit=bint, key=Cell,
                   cell=Cell, hop=Hop)
    cpdef add_chain(self, dict cells, Chain chain, bint is_counted=*)
    @cython.locals(key=Cell, path=str, request=RequestHeaders, response=ResponseHeaders, is_path=bint)
    cdef _describe(self, Chain chain, Transaction client, str failure, Py_ssize_t weight)
    @cython.locals(key=Cell, stated=Stated, baseline=Baseline, outcome=str, is_logged=bint)
    cdef _infer_fetch(self, Chain chain, Transaction client, str failure)
    @cython.locals(cell=Cell)
    cdef _add_fetch(self, dict cells, Transaction fetch)
    @cython.locals(key=Cell, cell=Cell, dimensions=tuple)
    cdef Cell _cell(self, dict cells, str path)
    cdef _media_type(self, str value)
    cdef _origin_of(self, Transaction fetch)

cdef _text(status)
@cython.locals(baseline=Baseline)
cdef _count_wait(Cell cell, Chain chain, Transaction client, bint has_failed)
cdef _add_wait(Cell cell, double wait, double expected)
@cython.locals(logarithm=double)
cdef _count_fetch(Cell cell, wait)
cdef int64_t _microseconds(double seconds) except -1
