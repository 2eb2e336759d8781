cimport cython
from libc.stdint cimport int64_t
from .candidate_index cimport Crowds
from .loss_check cimport Doubts
from .scoring cimport cost_of, could_be_same_response, fit_of
from .chain_node cimport Leg, sort_by_start
from .outcomes cimport Judge
from ..roles.relay_detection cimport file_name

cdef int BACKGROUND, FEEDS, SLICE
cdef Py_ssize_t FEW
cdef double CONTRADICTION_COST, RANK_COST, PROMPT_SECONDS, REFRESH_SECONDS, TOLERANCE_SECONDS, inf

@cython.final
cdef class Group:
    cdef str name
    cdef list requests, fetches, given
    cdef dict underway
    cdef Py_ssize_t open_count(self) except -1
    @cython.locals(first=double)
    cdef double first_request_underway(self) except? -1
    @cython.locals(fetch=Leg)
    cdef list undecided(self)
    @cython.locals(fetch=Leg, index=Py_ssize_t)
    cdef Leg fetch_waited_on(self, Leg request)
    @cython.locals(leg=Leg, index=Py_ssize_t)
    cdef forget_given(self, double now)

@cython.final
@cython.freelist(4)
cdef class Choice:
    cdef int fit
    cdef double cost
    cdef Leg request

@cython.final
cdef class Matcher:
    cdef object counters
    cdef public double max_wait_seconds
    cdef public int64_t max_open
    cdef readonly Doubts doubts
    cdef readonly object waits, ticker
    cdef readonly int64_t comparisons
    cdef Judge judge
    cdef dict groups
    cdef int64_t open_count
    cdef set rewriters
    cdef list spare_groups, strays, unfinished, chains, loose
    cdef _admit(self, Leg leg)
    @cython.locals(group=Group)
    cdef Group _group(self, str name)
    cdef _admit_orphan(self, Leg leg)
    @cython.locals(group=Group, stray=Leg)
    cdef _step(self, double now)
    cdef _give_up(self, Group group, double before)
    @cython.locals(fetch=Leg)
    cdef _give_fetches(self, Group group, double now)
    cdef Choice _choose(self, Leg fetch, Crowds crowds)
    @cython.locals(choice=Choice, request=Leg, rank=Py_ssize_t)
    cdef Choice _compare(self, Leg fetch, list requests)
    @cython.locals(request=Leg, kept=Py_ssize_t, undecided=list)
    cdef _settle(self, Group group, double now)
    @cython.locals(stray=Leg, last=Py_ssize_t, index=Py_ssize_t)
    cdef _adopt(self, Leg request)
    @cython.locals(request=Leg, below=Leg)
    cdef _finish_chains(self)

@cython.locals(leg=Leg)
cdef bint _are_settled(list legs) except -1
cdef _attach(Leg fetch, Leg request, int fit)
