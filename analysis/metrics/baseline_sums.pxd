cimport cython
from libc.stdint cimport int64_t

cdef double PER_SECOND
cdef int64_t UNIT, MAX_COUNT, MIN_GAIN
cdef double MAX_MICROSECONDS
cdef object MAX_VALUE

@cython.final
@cython.no_gc
cdef class BaselineSums:
    cdef object tally
    cdef tuple fields
    cdef int64_t count, observed, baseline, gain
    cpdef add_bytes(self, observed, baseline)
    cpdef bint add_seconds(self, double observed, double baseline) except -1
    cpdef flush(self)
    cdef _add_bounded(self, int64_t observed, int64_t baseline)
    cdef _add_unbounded(self, observed, baseline)
    @cython.locals(index=Py_ssize_t)
    cdef _add_to_tally(self, tuple amounts)

@cython.locals(whole=int64_t, fraction=double)
cdef int64_t _rounded(double value) except -1
