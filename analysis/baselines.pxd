cimport cython
from libc.stdint cimport int64_t
from ..events cimport Chain, Transaction
from .common.key_hash cimport key_hash
from .http.headers cimport body_bytes
from .common.bounded_table cimport BoundedTable

@cython.final
cdef class FetchTiming:
    cdef double latency, transfer
    cdef int64_t body, head
    cdef bint is_encoded
    @cython.locals(other=FetchTiming)
    cdef FetchTiming copy(self)

@cython.final
@cython.no_gc
cdef class Probed:
    cdef double ts, connect_time
    cdef FetchTiming sample
    cdef bint has_body

@cython.final
cdef class SiteModel:
    cdef object samples
    cdef bint is_fitted
    cdef double latency, seconds_per_byte
    cdef add(self, FetchTiming sample)
    @cython.locals(sample=FetchTiming, bodies=int64_t, transfers=double, latencies=list)
    cdef fit(self)

@cython.final
cdef class Baselines:
    cdef BoundedTable whole, unchanged, models, probes
    @cython.locals(chain=Chain, outcome=str, result=list)
    cpdef list with_baselines(self, chains)
    @cython.locals(outcome=str, sample=FetchTiming)
    cpdef assign(self, Chain chain)
    cdef _learn(self, Transaction client, Transaction fetch, FetchTiming sample)
    @cython.locals(table=BoundedTable, model=SiteModel)
    cdef _remember(self, Transaction client, Transaction fetch, FetchTiming sample)
    @cython.locals(probed=Probed, sample=FetchTiming)
    cdef _from_probe(self, Transaction client)
    @cython.locals(whole=FetchTiming, similar=FetchTiming, model=SiteModel)
    cdef _from_others(self, Transaction client)

@cython.locals(sample=FetchTiming, answered=double, asked=double, end=double)
cdef FetchTiming _sample(Transaction fetch)
cdef int64_t _bounded(size) except? -1
@cython.locals(part=FetchTiming, setup=double, began=double, sent=double)
cdef _from_server(Chain chain, Transaction client, Transaction server, FetchTiming sample)
@cython.locals(head=int64_t, body=int64_t, size=int64_t, transfer=double)
cdef _scaled(str source, FetchTiming sample, Transaction client, double setup, double upload)
