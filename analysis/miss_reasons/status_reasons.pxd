cimport cython
from ...events cimport ResponseHeaders, Transaction

cdef dict _reasons

@cython.locals(response=ResponseHeaders)
cpdef status_reason(Transaction transaction)
