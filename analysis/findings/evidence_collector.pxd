cimport cython
from ...events cimport Clue

cdef Py_ssize_t MAX_EXAMPLES, MAX_EXAMPLE_LENGTH
cdef double MICROSECONDS

@cython.final
cdef class EvidenceCollector:
    cdef readonly dict open
    @cython.locals(clue=Clue)
    cpdef add(self, kind, subject, url, double seconds, size, requests)

cpdef offer(dict examples, str url, cost)
