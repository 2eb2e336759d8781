cimport cython
from libc.stdint cimport int64_t

cdef int64_t COLUMNS

@cython.locals(row=int64_t, at=int64_t, total=int64_t, index=int64_t, high=int64_t, low=int64_t, mixed=int64_t)
cdef _partition(bytes data, bytes table, const int64_t[::1] rows, list tables)
