cimport cython
from libc.stdint cimport int64_t
from ..events cimport Chain, Transaction
from .common.key_hash cimport key_hash
from .http.headers cimport body_bytes
from .common.bounded_table cimport BoundedTable

@cython.final
cdef class FetchTiming:
    cdef double latency, transfer
    cdef int64_t body, header_bytes
    cdef bint is_encoded
    @cython.locals(other=FetchTiming)
    cdef FetchTiming copy(self)

@cython.final
@cython.no_gc
cdef class ProbeTiming:
    cdef double ts, connect_time
    cdef FetchTiming timing
    cdef bint has_body

@cython.final
cdef class SiteModel:
    cdef object timings
    cdef bint is_fitted
    cdef double latency, seconds_per_byte
    cdef add(self, FetchTiming timing)
    @cython.locals(timing=FetchTiming, bodies=int64_t, transfers=double, latencies=list)
    cdef fit(self)

@cython.final
cdef class Baselines:
    cdef BoundedTable full, not_modified, models, probes
    @cython.locals(chain=Chain, outcome=str, result=list)
    cpdef list with_baselines(self, chains)
    @cython.locals(outcome=str, timing=FetchTiming)
    cpdef assign(self, Chain chain)
    cdef _add_fetch(self, Transaction client, Transaction fetch, FetchTiming timing)
    @cython.locals(table=BoundedTable, model=SiteModel)
    cdef _remember(self, Transaction client, Transaction fetch, FetchTiming timing)
    @cython.locals(probe=ProbeTiming, timing=FetchTiming)
    cdef _from_probe(self, Transaction client)
    @cython.locals(full=FetchTiming, similar=FetchTiming, model=SiteModel)
    cdef _from_earlier_fetches(self, Transaction client)

@cython.locals(timing=FetchTiming, first_byte=double, request_sent=double, end=double)
cdef FetchTiming _timing_of(Transaction fetch)
cdef int64_t _capped(size) except? -1
@cython.locals(part=FetchTiming, setup=double, start=double, sent=double)
cdef _from_server(Chain chain, Transaction client, Transaction server, FetchTiming timing)
@cython.locals(header_bytes=int64_t, body=int64_t, size=int64_t, transfer=double)
cdef _scaled(str source, FetchTiming timing, Transaction client, double setup, double upload)
