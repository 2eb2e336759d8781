cimport cython
from ...events cimport Transaction
from ..http.headers cimport forwarded_for

cdef Py_ssize_t MAX_COMPARED
cdef double MAX_RELAY_SECONDS, BACKGROUND_SECONDS, UNDERWAY_SECONDS

@cython.locals(end=Py_ssize_t)
cpdef str file_name(str path)

@cython.final
cdef class OpenRequests:
    cdef dict by_name
    @cython.locals(same=list)
    cdef list add(self, Transaction transaction, str path)
    @cython.locals(same=list, index=Py_ssize_t, end=double, transaction=Transaction)
    cdef expire(self, double now)

@cython.locals(index=Py_ssize_t, start=double, outer_start=double, outer_end=double,
               outer=Transaction, best=Transaction)
cpdef Transaction cause_of(Transaction inner, list same_file)
cpdef bint is_translated_copy(Transaction inner, Transaction outer) except -1
cpdef bint names_client(Transaction inner, Transaction outer) except -1
cpdef bint gave_same_answer(Transaction inner, Transaction outer) except -1
cdef bint _could_relay(Transaction inner, Transaction outer) except -1
