cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Cursor:
    cdef bytes data
    cdef int64_t at, end, wire_end
    cdef bint has(self, int64_t size) noexcept
    cdef int need(self, int64_t size) except -1
    cdef int64_t step(self, int64_t size, int64_t header_type) except -1
    cdef int64_t u8(self, int64_t offset) except -1
    cdef int64_t u16(self, int64_t offset) except -1
    cdef int64_t u32(self, int64_t offset) except -1
    cdef int64_t little_u16(self, int64_t offset) except -1
    cdef bint is_ip(self, int64_t offset, int64_t size) except -1
    cdef bint is_ethernet(self, int64_t offset) except -1
