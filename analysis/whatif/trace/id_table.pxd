cimport cython

cdef class Numbering:
    cdef readonly Py_ssize_t count
    cdef long long[::1] hashes
    cdef int[::1] slots

    @cython.locals(code=cython.longlong, slot=Py_ssize_t)
    cpdef Py_ssize_t number(self, object key) except -1

    @cython.locals(mask=Py_ssize_t, slot=Py_ssize_t)
    cdef Py_ssize_t _slot(self, long long code) except -1

    @cython.locals(number=Py_ssize_t, hashes='long long[::1]')
    cdef _grow(self)
