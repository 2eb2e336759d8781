cimport cython
from ...events cimport Chain, Transaction
from ..http.headers cimport age_of
from ..common.bounded_table cimport BoundedTable
from ..roles.relay_detection cimport file_name

@cython.final
cdef class Overdue:
    cdef object clues, counters, suspects
    cdef BoundedTable terms, renewals
    cdef list gaps
    cdef add_renewal(self, path, time)
    cdef add_fetch(self, Transaction client, Transaction fetch)
    @cython.locals(term=tuple)
    cdef add_hit(self, Chain chain)
