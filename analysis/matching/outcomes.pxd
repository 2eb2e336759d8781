cimport cython
from ...events cimport Chain, Node, Transaction
from ..http.cache_status cimport claim_of
from .loss_check cimport Doubts
from .chain_node cimport Leg, has_failed

@cython.final
cdef class Judge:
    cdef Doubts doubts
    cdef object waits
    @cython.locals(last=Leg, cache=Leg, is_hit=bint, chain=Chain)
    cdef chain(self, Leg client)
    @cython.locals(client=Leg, last=Leg, leg=Leg)
    cdef _add_upstream(self, Chain chain, list path, Py_ssize_t first)
    @cython.locals(last=Leg, previous=Leg)
    cdef tuple _outcome(self, Leg cache, list path)
    @cython.locals(tried=Leg)
    cdef tuple _from_store(self, Leg leg)
    cdef bint _peer_held_it(self, Leg request, Leg fetch) except -1

cdef tuple _from_origin(Transaction asked, Transaction fetched)
cdef Node _node(Leg leg)
cdef _as_user_sent(Transaction transaction)
