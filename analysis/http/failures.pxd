cimport cython
from ...events cimport Chain, Hop, Stated, Transaction

cpdef str failure_of(Transaction request)
@cython.locals(failure=str)
cpdef fetch_status(Transaction fetch)
cpdef bint is_failed_status(str status) except -1
cpdef bint is_failed_fetch(str status) except -1
@cython.locals(stated=Stated, result=str, hop=Hop)
cpdef bint is_stale_on_error(Chain chain) except -1
