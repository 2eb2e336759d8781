cimport cython
from ...events cimport Clue

cdef Py_ssize_t MAX_EXAMPLES
cdef double MICROSECONDS

@cython.final
cdef class EvidenceCollector:
    cdef readonly dict pending
    @cython.locals(evidence=Clue)
    cpdef add(self, kind, subject, url, double seconds, size, requests)
    cpdef merge(self, Clue evidence)
    @cython.locals(evidence=Clue)
    cpdef Clue pending_for(self, kind, subject, scope)

cpdef add_cost(Clue evidence, url, double seconds, size, requests)
cpdef add_sum(Clue evidence, name, value)
@cython.locals(sums=dict)
cpdef accumulate(Clue total, Clue other)
cpdef add_example(dict examples, str url, cost)
