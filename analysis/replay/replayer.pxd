cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain, Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from ..http.cacheability cimport has_explicit_lifetime
from .connections cimport ConnectionReplay
from .fetch cimport Fetch, lacks_headers
from .parameters cimport normalised
from .headers cimport HeaderReplay
from .queries cimport QueryReplay
from .revalidation cimport RevalidationReplay
from .storage cimport StorageReplay, Store, StoredObject

cdef int64_t SAMPLE_SIZE

cpdef bint is_sampled(int64_t number) except -1

@cython.final
cdef class Cache:
    cdef object name, software
    cdef int64_t chains
    cdef bint has_own_lifetimes
    cdef Store store

@cython.final
cdef class Replayer:
    cdef readonly EvidenceCollector evidence
    cdef object software
    cdef BoundedTable caches, first_spellings
    cdef HeaderReplay headers
    cdef QueryReplay queries
    cdef RevalidationReplay revalidations
    cdef StorageReplay storage
    cdef ConnectionReplay connections
    @cython.locals(chain=Chain, outcome=str)
    cpdef add_chains(self, chains)
    @cython.locals(cache=Cache, client=Transaction)
    cdef _add_hit(self, Chain chain)
    @cython.locals(cache=Cache, fetch=Fetch, stored=StoredObject, url=str)
    cdef _add_fetch(self, Chain chain)
    cdef _add_query(self, Cache cache, Chain chain, str url)
    @cython.locals(cache=Cache)
    cdef Cache _cache(self, Chain chain)
