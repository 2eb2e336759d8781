cimport cython
from ...events cimport Chain, Transaction
from ..http.headers cimport age_of
from ..common.bounded_table cimport BoundedTable
from ..roles.relay_detection cimport file_name

@cython.final
cdef class ExpiredHits:
    cdef object evidence, counters, unconfirmed
    cdef BoundedTable expiries, renewals
    cdef list gaps
    @cython.locals(chain=Chain, outcome=str, client=Transaction)
    cpdef on_chains(self, chains)
    cdef _add_renewal(self, path, time)
    cdef _add_fetch(self, Transaction client, Transaction fetch)
    @cython.locals(entry=tuple)
    cdef _add_hit(self, Chain chain)
