cimport cython
from ...events cimport Transaction
from .headers cimport age_of

cdef Py_ssize_t MAX_VALUES
cdef dict _AGREEING, _standard_claims, _vendor_claims

@cython.locals(value=str)
cpdef str claim_of(Transaction transaction)
cpdef bint agrees(str claim, str outcome) except -1
cdef str _memoised(dict claims, parse, str value)
