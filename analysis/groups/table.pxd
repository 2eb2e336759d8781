cimport cython
from ...events cimport Cell
from ..http.failures cimport is_failed_fetch, is_failed_status

cdef Py_ssize_t WIDTH, HITS, COUNTED, UNKNOWN, FAILURES, OPEN_REQUESTS, FAILED_CONNECTIONS, STATUS
cdef Py_ssize_t ORIGIN_FAILURES, ORIGIN_REFUSED, ORIGIN_TIMEOUTS, ORIGIN_OPEN, ORIGIN_STATUS

@cython.final
@cython.no_gc
cdef class Row:
    cdef double[::1] values
    @cython.locals(column=Py_ssize_t)
    cpdef add(self, Row other)
    @cython.locals(column=Py_ssize_t, requests=double, fetches=double, status=str, outcome=str)
    cdef read(self, Cell cell)
    @cython.locals(digit=Py_UCS4)
    cdef _count_class(self, Py_ssize_t first, str status, double count)

@cython.final
cdef class GroupTable:
    cdef object counters
    cdef Py_ssize_t max_groups
    cdef Row total, row
    cdef list tables
    @cython.locals(cell=Cell)
    cpdef add(self, cells)
    @cython.locals(column=Py_ssize_t)
    cpdef add_stored(self, columns, stored)
    @cython.locals(clone=GroupTable)
    cpdef copy(self)
    @cython.locals(table=dict, row=Row)
    cdef _add(self, Py_ssize_t dimension, name)
