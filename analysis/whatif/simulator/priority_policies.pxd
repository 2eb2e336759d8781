cimport cython
from .store cimport Store

cdef double PACKET_BYTES

cdef class HeapStore(Store):
    cdef readonly double age
    cdef long long clock
    cdef Py_ssize_t length
    cdef int[::1] items, position
    cdef double[::1] keys
    cdef long long[::1] stamps
    cdef unsigned int[::1] uses
    cdef double value(self, double uses, double footprint) except -1
    cdef void on_insert(self, int item)
    cdef void touch(self, int item)
    cdef void on_remove(self, int item)
    cdef int evict(self) except -1
    @cython.final
    @cython.locals(parent=Py_ssize_t, child=Py_ssize_t)
    cdef void _sift(self, Py_ssize_t hole, int item, double key, long long stamp)
    @cython.final
    cdef bint _precedes(self, Py_ssize_t position, double key, long long stamp) except -1
    @cython.final
    cdef void _put(self, Py_ssize_t position, int item, double key, long long stamp)

cdef class LfuDa(HeapStore):
    cdef double value(self, double uses, double footprint) except -1

cdef class Gds(HeapStore):
    cdef bint packets
    cdef double cost(self, double footprint) except -1
    cdef double value(self, double uses, double footprint) except -1

cdef class GdStar(Gds):
    cdef double exponent
    cdef double value(self, double uses, double footprint) except -1
