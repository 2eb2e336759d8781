cimport cython
from ...events cimport Measure

cdef Py_ssize_t WIDTH

@cython.final
cdef class StrataTable:
    cdef object counters
    cdef public dict strata
    @cython.locals(start=Py_ssize_t, column=Py_ssize_t, sums=list)
    cpdef add(self, Measure measure)
