cimport cython
from ...events cimport Chain, RequestHeaders, Transaction
from ..findings.evidence_collector cimport EvidenceCollector
from .cached_object cimport CachedObject
from ..http.headers cimport origin_bytes, rtt_of
from ..common.bounded_table cimport BoundedTable

@cython.final
cdef class Reasons:
    cdef readonly EvidenceCollector clues
    cdef BoundedTable copies, serves_cookies
    @cython.locals(outcome=str, copy=CachedObject)
    cpdef Chain classify(self, Chain chain)
    cdef _note(self, Chain chain, reason)
    @cython.locals(copy=CachedObject)
    cdef _served(self, Chain chain)
    cdef tuple _judge(self, Chain chain)
    @cython.locals(copy=CachedObject)
    cdef _from_log(self, Chain chain, result)
    @cython.locals(copy=CachedObject, earlier=CachedObject, latest=CachedObject, twin=CachedObject, is_whole=bint)
    cdef tuple _compare(self, Chain chain, Transaction fetch)
    cdef tuple _confirmed(self, Transaction client, Transaction fetch, CachedObject copy)
    @cython.locals(request=RequestHeaders)
    cdef _withheld(self, Transaction client, cache)
    @cython.locals(twin=CachedObject)
    cdef CachedObject _twin(self, cache, str url, CachedObject copy)

cdef tuple _repeated(Transaction client, Transaction fetch, CachedObject earlier, likeness, withheld)
cdef _fetcher(Chain chain)
cdef _obstacle(Transaction client, Transaction fetch)
cdef bint _reloads(Transaction client, CachedObject copy) except -1
cdef bint _could_serve(CachedObject copy, double time) except -1
cdef bint _would_serve(CachedObject earlier, likeness, double time, mended) except -1
