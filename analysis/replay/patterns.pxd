cimport cython

cdef frozenset _ASSETS, _MEDIA

cpdef str group_of(str path)
cpdef bint is_exact(str target) except -1
cpdef bint is_asset(str pattern) except -1
cpdef bint is_file(str pattern) except -1
