cimport cython
from libc.stdint cimport int64_t

cpdef str text(bytes raw)

@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Message:
    cdef public double start, end
    cdef public str method, target, scheme, version, upgrade
    cdef public object headers
    cdef public int64_t status, length, size, header_size, lost
    cdef public bint chunked, complete, is_truncated
    cpdef grow(self, int64_t size, double time)
    cdef absorb(self, Message part)
    cdef bint has_start_line(self) except -1
    cpdef bint is_interim(self) except -1
