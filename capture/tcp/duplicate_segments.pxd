cimport cython
from libc.stdint cimport int64_t

cdef int64_t SLOTS
cdef double MIRROR_SECONDS

@cython.final
cdef class DuplicateCounter:
    cdef object counters
    cdef int64_t[::1] fingerprints
    cdef double[::1] times
    cdef count(self, bint is_old, bint is_new, int64_t flow, int64_t seq, int64_t length, int64_t fingerprint,
               double time)
