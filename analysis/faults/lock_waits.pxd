cimport cython
from ...events cimport Chain
from ..common.bounded_table cimport BoundedTable

@cython.final
cdef class LockWaits:
    cdef object evidence
    cdef BoundedTable modules
    @cython.locals(chain=Chain)
    cpdef on_chains(self, chains)
