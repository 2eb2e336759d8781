cimport cython
from libc.stdint cimport int64_t
from ...events cimport Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from ..http.headers cimport body_bytes
from .fetch cimport Fetch

@cython.final
cdef class Store:
    cdef double served_bytes, hit_distance
    cdef object largest_hit

@cython.final
@cython.no_gc
cdef class StoredObject:
    cdef double served_bytes, fetched
    cdef bint was_hit
    cdef object cause, content

@cython.final
cdef class StorageReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable objects, whole_copies
    @cython.locals(stored=StoredObject)
    cdef add_hit(self, Store store, cache, Transaction client)
    cdef StoredObject add(self, Store store, Fetch fetch)
    @cython.locals(stored=StoredObject)
    cdef StoredObject _add_whole(self, Store store, Fetch fetch)
