cimport cython
from ...events cimport Transaction
from ..http.headers cimport forwarded_for

cdef Py_ssize_t MAX_COMPARED
cdef double MAX_RELAY_SECONDS, BACKGROUND_SECONDS, MAX_OPEN_SECONDS

@cython.locals(end=Py_ssize_t)
cpdef str file_name(str path)

@cython.final
cdef class OpenRequests:
    cdef dict by_name
    @cython.locals(same=list)
    cdef list add(self, Transaction transaction, str path)
    @cython.locals(same=list, index=Py_ssize_t, end=double, transaction=Transaction)
    cdef expire(self, double now)

@cython.locals(index=Py_ssize_t, start=double, inbound_start=double, inbound_end=double,
               inbound=Transaction, best=Transaction)
cpdef Transaction find_relayed_request(Transaction outbound, list same_file)
cpdef bint is_nat_duplicate(Transaction outbound, Transaction inbound) except -1
cpdef bint names_client(Transaction outbound, Transaction inbound) except -1
cpdef bint has_same_response(Transaction outbound, Transaction inbound) except -1
cdef bint _could_relay(Transaction outbound, Transaction inbound) except -1
