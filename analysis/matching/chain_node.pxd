cimport cython
from ...events cimport Hop, Node, Transaction

@cython.final
@cython.freelist(64)
cdef class ChainNode:
    cdef readonly Hop hop
    cdef readonly Transaction tx
    cdef readonly Node receiver
    cdef readonly object path
    cdef readonly double ts, began, end, responded_at
    cdef readonly bint is_client, is_server, has_response, is_assigned
    cdef bint is_final, is_during_fetch
    cdef public ChainNode source, waited_on
    cdef readonly tuple extra
    cdef readonly Transaction last_slice
    cdef object requested_path
    cdef public object connect_failure
    cdef frozenset sender_names
    cpdef set_source(self, ChainNode fetch)
    cpdef add_slice(self, ChainNode fetch)
    cpdef add_extra(self, ChainNode fetch, str purpose)
    cdef set_purpose(self, str purpose)
    @cython.locals(source=ChainNode, each=ChainNode)
    cdef label_fetches(self)
    cpdef bint has_usable_fetch(self) except -1
    cdef bint has_fetches(self) except -1
    cpdef tuple fetches(self)
    @cython.locals(each=ChainNode)
    cpdef list descendants(self)
    cpdef bint could_wait_on(self, ChainNode fetch) except -1
    @cython.locals(fetch=ChainNode, latest=double)
    cpdef double last_event_before(self, double time) except? -1
    @cython.locals(sender=Node)
    cpdef bint is_sent_by(self, ChainNode request) except -1

cpdef bint has_failed(Transaction fetch, Transaction request) except -1

@cython.locals(node=ChainNode, latest=double)
cpdef sort_by_start(list nodes)
