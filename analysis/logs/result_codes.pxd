cimport cython
from ...events cimport LogEntry

cdef dict _outcomes

@cython.locals(result=str, route=str)
cpdef outcome_of(LogEntry entry, result_codes=*)
@cython.locals(result=str)
cpdef bint is_query(LogEntry entry) except -1
@cython.locals(target=str)
cpdef bint is_peer_control(LogEntry entry) except -1
cdef _look_up(str result)
