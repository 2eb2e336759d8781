cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Generation:
    cdef int[::1] slots
    cdef long long[::1] keys
    cdef list values
    cdef Py_ssize_t count
    cdef int64_t mask
    cdef _allocate(self, Py_ssize_t size)
    @cython.locals(keys=cython.longlong[::1], place=Py_ssize_t)
    cdef add(self, int64_t key, value)
    @cython.locals(index=int64_t)
    cdef _set(self, int64_t key, Py_ssize_t place)
    @cython.locals(index=int64_t, tag=int64_t, slot=int64_t, place=int64_t)
    cdef Py_ssize_t place_of(self, int64_t key) except -1
    @cython.locals(place=Py_ssize_t)
    cdef pop(self, int64_t key)

@cython.final
cdef class HashTable:
    cdef Py_ssize_t generation_size
    cdef object counters, name
    cdef Generation young, old
    @cython.locals(place=Py_ssize_t)
    cpdef get(self, int64_t key)
    @cython.locals(place=Py_ssize_t)
    cpdef put(self, int64_t key, value)
