cimport cython
from libc.stdint cimport int64_t

cdef int64_t SLOTS
cdef double MIRROR_SECONDS

@cython.final
cdef class Copies:
    cdef object counters
    cdef int64_t[::1] marks
    cdef double[::1] times
    cdef count(self, bint is_old, bint is_new, int64_t flow, int64_t number, int64_t length, int64_t mark,
               double time)
