cimport cython
from ...events cimport Chain, RequestHeaders, Transaction
from ..findings.evidence_collector cimport Clues
from .cached_object cimport Copy
from ..http.headers cimport origin_bytes, rtt_of
from ..common.bounded_table cimport Recent

@cython.final
cdef class Reasons:
    cdef readonly Clues clues
    cdef Recent copies, serves_cookies
    @cython.locals(outcome=str, copy=Copy)
    cpdef add(self, Chain chain)
    cdef _note(self, Chain chain, reason)
    @cython.locals(copy=Copy)
    cdef _served(self, Chain chain)
    cdef tuple _judge(self, Chain chain)
    @cython.locals(copy=Copy)
    cdef _from_log(self, Chain chain, result)
    @cython.locals(copy=Copy, earlier=Copy, latest=Copy, twin=Copy, is_whole=bint)
    cdef tuple _compare(self, Chain chain, Transaction fetch)
    cdef tuple _confirmed(self, Transaction client, Transaction fetch, Copy copy)
    @cython.locals(request=RequestHeaders)
    cdef _withheld(self, Transaction client, cache)
    @cython.locals(twin=Copy)
    cdef Copy _twin(self, cache, str url, Copy copy)

cdef tuple _repeated(Transaction client, Transaction fetch, Copy earlier, likeness, withheld)
cdef _fetcher(Chain chain)
cdef _obstacle(Transaction client, Transaction fetch)
cdef bint _reloads(Transaction client, Copy copy) except -1
cdef bint _could_serve(Copy copy, double time) except -1
cdef bint _would_serve(Copy earlier, likeness, double time, mended) except -1
