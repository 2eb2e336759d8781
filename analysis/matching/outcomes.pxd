cimport cython
from ...events cimport Chain, Node, Transaction
from ..hidden_origins.cache_evidence cimport CacheEvidence
from ..hidden_origins.estimator cimport Estimator
from ..http.not_modified cimport UncacheableUrls
from .loss_check cimport LossCheck
from .chain_node cimport ChainNode, has_failed

@cython.final
cdef class ChainBuilder:
    cdef LossCheck loss_check
    cdef UncacheableUrls uncacheable
    cdef Estimator estimator
    cdef object waits, connect_failures
    cdef readonly object held
    @cython.locals(request=ChainNode, evidence=CacheEvidence, ready=list)
    cdef list due(self, list requests, double now)
    @cython.locals(fetch=ChainNode)
    cdef CacheEvidence _learn(self, ChainNode request)
    cdef bint _is_local(self, ChainNode request) except -1
    @cython.locals(fetch=ChainNode)
    cdef _claim_of(self, ChainNode request)
    @cython.locals(last=ChainNode, cache=ChainNode, is_hit=bint, chain=Chain)
    cdef build(self, ChainNode client)
    @cython.locals(client=ChainNode, last=ChainNode, node=ChainNode)
    cdef _add_upstream(self, Chain chain, list path, Py_ssize_t first)
    @cython.locals(last=ChainNode, previous=ChainNode)
    cdef tuple _classify(self, ChainNode cache, list path)
    @cython.locals(failed_fetch=ChainNode, is_read=bint, could_share_fetch=bint, estimate=tuple)
    cdef tuple _without_fetch(self, ChainNode request)
    cdef tuple _during_outage(self, ChainNode request)
    cdef bint _peer_had_copy(self, ChainNode request, ChainNode fetch) except -1
    cdef tuple _from_origin(self, Transaction client, Transaction downstream, Transaction upstream)

@cython.locals(fetch=ChainNode, start=double, end=double, wait=double, sent=double)
cdef double _unexplained_wait(ChainNode request) except? -1
cdef bint _could_share_fetch(ChainNode request) except -1
cdef Node _receiver(ChainNode node)
cdef _as_user_sent(Transaction transaction)
