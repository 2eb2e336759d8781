cimport cython
from .store cimport Store

cdef double PACKET_BYTES

cdef class Greedy(Store):
    cdef readonly double age
    cdef long long clock
    cdef Py_ssize_t length
    cdef int[::1] items, place
    cdef double[::1] keys
    cdef long long[::1] stamps
    cdef unsigned int[::1] uses
    cdef double worth(self, double uses, double room) except -1
    cdef void enter(self, int item)
    cdef void touch(self, int item)
    cdef void leave(self, int item)
    cdef int evict(self) except -1
    @cython.final
    @cython.locals(parent=Py_ssize_t, child=Py_ssize_t)
    cdef void _settle(self, Py_ssize_t hole, int item, double key, long long stamp)
    @cython.final
    cdef bint _precedes(self, Py_ssize_t place, double key, long long stamp) except -1
    @cython.final
    cdef void _put(self, Py_ssize_t place, int item, double key, long long stamp)

cdef class LfuDa(Greedy):
    cdef double worth(self, double uses, double room) except -1

cdef class Gds(Greedy):
    cdef bint packets
    cdef double cost(self, double room) except -1
    cdef double worth(self, double uses, double room) except -1

cdef class GdStar(Gds):
    cdef double exponent
    cdef double worth(self, double uses, double room) except -1
