cimport cython
from libc.stdint cimport int64_t
from ..events cimport Chain, Transaction
from .common.key_hash cimport fingerprint
from .http.headers cimport body_bytes
from .common.bounded_table cimport Recent

@cython.final
cdef class Sample:
    cdef double latency, transfer
    cdef int64_t body, head
    cdef bint is_encoded
    @cython.locals(other=Sample)
    cdef Sample copy(self)

@cython.final
@cython.no_gc
cdef class Probed:
    cdef double ts, connect_time
    cdef Sample sample
    cdef bint has_body

@cython.final
cdef class SiteModel:
    cdef object samples
    cdef bint is_fitted
    cdef double latency, seconds_per_byte
    cdef add(self, Sample sample)
    @cython.locals(sample=Sample, bodies=int64_t, transfers=double, latencies=list)
    cdef fit(self)

@cython.final
cdef class Baselines:
    cdef Recent whole, unchanged, models, probes
    @cython.locals(outcome=str, sample=Sample)
    cpdef assign(self, Chain chain)
    cdef _learn(self, Transaction client, Transaction fetch, Sample sample)
    @cython.locals(table=Recent, model=SiteModel)
    cdef _remember(self, Transaction client, Transaction fetch, Sample sample)
    @cython.locals(probed=Probed, sample=Sample)
    cdef _from_probe(self, Transaction client)
    @cython.locals(whole=Sample, similar=Sample, model=SiteModel)
    cdef _from_others(self, Transaction client)

@cython.locals(sample=Sample, answered=double, asked=double, end=double)
cdef Sample _sample(Transaction fetch)
cdef int64_t _bounded(size) except? -1
@cython.locals(part=Sample, setup=double, began=double, sent=double)
cdef _from_server(Chain chain, Transaction client, Transaction server, Sample sample)
@cython.locals(head=int64_t, body=int64_t, size=int64_t, transfer=double)
cdef _scaled(str source, Sample sample, Transaction client, double setup, double upload)
