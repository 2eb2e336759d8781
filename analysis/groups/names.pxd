cimport cython
from ..common.bounded_table cimport BoundedTable

cdef Py_ssize_t _HEAVY_SHARE, HALVING_WEIGHT, MAX_NAME, MAX_WORD

@cython.final
cdef class HeavyHitters:
    cdef Py_ssize_t free, total
    cdef set named
    cdef dict weights
    @cython.locals(own=Py_ssize_t, is_heavy=bint)
    cpdef str name_of(self, str value, Py_ssize_t weight)
    @cython.locals(weights=dict, weight=Py_ssize_t)
    cdef _halve(self)

@cython.final
cdef class SitePrefixes:
    cdef dict names, subdirectories

@cython.final
cdef class Prefixes:
    cdef list given
    cdef BoundedTable sites
    cdef HeavyHitters heavy
    @cython.locals(known=SitePrefixes, prefix=str, start=str)
    cpdef str name_of(self, str site, str path, Py_ssize_t weight)
    @cython.locals(parent=str)
    cdef str _learn(self, SitePrefixes known, str site, str start, Py_ssize_t weight)

cdef str _name(str site, str start)
@cython.locals(kept=Py_ssize_t, depth=Py_ssize_t, digits=Py_ssize_t, hyphens=Py_ssize_t, start=Py_ssize_t,
               size=Py_ssize_t, index=Py_ssize_t, length=Py_ssize_t, character=Py_UCS4)
cpdef Py_ssize_t prefix_length(str path) except -1
