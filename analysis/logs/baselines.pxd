cimport cython
from ...events cimport LogEntry, Transaction
from ..common.bounded_table cimport BoundedTable
from ..common.hash_table cimport HashTable

cdef Py_ssize_t _MODEL_FETCHES

@cython.final
@cython.no_gc
cdef class LoggedFetch:
    cdef object size, duration, first_byte
    cdef bint is_range

@cython.final
cdef class OriginModel:
    cdef list fetches
    cdef Py_ssize_t added, added_at_fit
    cdef object delay, first_byte
    cdef double per_byte
    cdef add(self, LoggedFetch fetch)
    @cython.locals(each=LoggedFetch)
    cdef fit(self)

@cython.final
cdef class LogBaselines:
    cdef HashTable objects
    cdef BoundedTable origins
    cdef readonly Py_ssize_t hits_after_ranges
    @cython.locals(fetch=LoggedFetch, origin=OriginModel, is_timed=bint)
    cdef of_miss(self, Transaction client, LogEntry entry, LogEntry last)
    @cython.locals(fetch=LoggedFetch, origin=OriginModel)
    cdef of_hit(self, Transaction client, LogEntry entry)

@cython.locals(third=Py_ssize_t, slope=double)
cdef tuple _fit_line(list points)
cdef _median(list values)
