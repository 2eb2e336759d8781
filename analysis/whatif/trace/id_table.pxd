cimport cython

cdef class IdTable:
    cdef readonly Py_ssize_t count
    cdef long long[::1] hashes
    cdef int[::1] slots

    @cython.locals(key_hash=cython.longlong, slot=Py_ssize_t)
    cpdef Py_ssize_t id_of(self, object key) except -1

    @cython.locals(mask=Py_ssize_t, slot=Py_ssize_t)
    cdef Py_ssize_t _slot(self, long long key_hash) except -1

    @cython.locals(number=Py_ssize_t, hashes='long long[::1]')
    cdef _grow(self)
