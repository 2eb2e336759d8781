cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Generation:
    cdef long long[::1] cells
    cdef list values
    cdef Py_ssize_t count
    @cython.locals(mask=Py_ssize_t, cell=Py_ssize_t)
    cdef Py_ssize_t find(self, int64_t key) except -1
    @cython.locals(cells=cython.longlong[::1], cell=Py_ssize_t)
    cdef add(self, int64_t key, value)
    @cython.locals(cell=Py_ssize_t)
    cdef _set(self, int64_t key, Py_ssize_t place)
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
