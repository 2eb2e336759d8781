cimport cython

from .id_table cimport Numbering

cdef class TraceBuilder:
    cdef public object trace, left_out
    cdef Py_ssize_t max_requests
    cdef Numbering objects, clients
    cdef dict caches, varying, origins
    cdef bint has_variants

    cdef _append(self, list times, list objects, list sizes, list flags)

    @cython.locals(number=Py_ssize_t, count=Py_ssize_t)
    cdef _add_described(self, ts, str url, size, dict given)

    @cython.locals(known=Py_ssize_t, number=Py_ssize_t, copy=Py_ssize_t)
    cdef Py_ssize_t _object(self, str url, variant=*) except -1

    @cython.locals(parts=list)
    cdef _describe(self, str url, Py_ssize_t first)

cdef _url_flags(str url)
