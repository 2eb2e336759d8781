cimport cython
from libc.stdint cimport int64_t
from .candidate_index cimport CandidateIndex
from .loss_check cimport LossCheck
from .scoring cimport is_followed_redirect, match_cost, match_type_of, supplies_better
from .chain_node cimport ChainNode, sort_by_start
from .outcomes cimport ChainBuilder
from .same_url_purposes cimport SameUrlPurposes
from .file_groups cimport FileGroup, FileGroups

cdef int BACKGROUND, PRECEDES, RETRY, SUPPLIES, SLICE
cdef double CONTRADICTION_COST, RANK_COST, PROMPT_SECONDS, REFRESH_SECONDS, TOLERANCE_SECONDS, inf

@cython.final
@cython.freelist(4)
cdef class BestMatch:
    cdef int match_type, precedence
    cdef double cost
    cdef ChainNode request

@cython.final
cdef class Matcher:
    cdef object counters
    cdef public double max_wait_seconds
    cdef public int64_t max_open
    cdef readonly LossCheck loss_check
    cdef readonly object waits, ticker, connect_failures
    cdef bint has_failures
    cdef readonly int64_t comparisons
    cdef ChainBuilder chain_builder
    cdef FileGroups files
    cdef object cross_url
    cdef SameUrlPurposes purposes
    cdef set path_rewriters
    cdef list unbuilt, chains, unmatched_hops
    cdef _admit(self, ChainNode node)
    cdef _admit_orphan(self, ChainNode node)
    @cython.locals(group=FileGroup, pools=dict)
    cdef _step(self, double now)
    @cython.locals(node=ChainNode)
    cdef _expire_in_flight(self, double before)
    @cython.locals(fetch=ChainNode, is_certain=bint)
    cdef _assign_fetches(self, FileGroup group, double now)
    @cython.locals(source=ChainNode)
    cdef _assign(self, ChainNode fetch, ChainNode request, int match_type, CandidateIndex candidates, str cache)
    @cython.locals(other=ChainNode, source=ChainNode, limit=double)
    cdef bint _swap(self, ChainNode fetch, ChainNode request, CandidateIndex candidates) except -1
    cdef _reassign(self, ChainNode fetch, ChainNode request, CandidateIndex candidates, str cache)
    cdef BestMatch _best_match(self, ChainNode fetch, CandidateIndex candidates)
    @cython.locals(best=BestMatch, request=ChainNode, rank=Py_ssize_t, precedence=int)
    cdef BestMatch _best_among(self, ChainNode fetch, list requests)
    @cython.locals(request=ChainNode, kept=Py_ssize_t, pending=list)
    cdef _close_requests(self, FileGroup group, double now, pool)
    cdef _finalise(self, ChainNode request)
    @cython.locals(node=ChainNode, below=ChainNode, complete=list)
    cdef _build_chains(self, double now)

@cython.locals(node=ChainNode)
cdef bint _are_final(list nodes) except -1
