cimport cython
from ..trace.id_table cimport IdTable
from ..simulator.cache cimport Cache

cdef int _NOT_DOCUMENT, _PARTIAL, _CGI, _QUERY, _RELOAD, _MISS, _REVALIDATED
cdef int _INITIAL, _DUPLICATE, _REPEAT, _UNKNOWN_OUTCOME, _REUSED, _OCTAVES

@cython.final
cdef class TraceStatistics:
    cdef readonly object trace
    cdef const int[::1] objects, client
    cdef const unsigned short[::1] flags
    cdef const short[::1] status
    cdef const signed char[::1] outcome
    cdef const unsigned char[::1] cause, kind, measured_codes
    cdef const long long[::1] size, sent
    cdef readonly int[::1] requests, clients
    cdef readonly long long[::1] largest
    cdef unsigned char[::1] refetches, reuses
    cdef int first_inferred, uncached_flags

    @cython.locals(at=Py_ssize_t, item=int, reused=int, refetched=int)
    cdef _count_objects(self)

    @cython.locals(
        requests='long long[::1]', sent='double[::1]', seen='unsigned char[::1]', cache=Cache, pairs=IdTable,
        at=Py_ssize_t, item=int, is_new_client=bint, recurrence=int, models=int, key=Py_ssize_t,
    )
    cpdef list groups(self)

    @cython.locals(counts='long long[::1]', latest='int[::1]', position=int, at=Py_ssize_t, item=int, row=int)
    cpdef list gaps(self)

    @cython.locals(
        hits='long long[::1]', begins='long long[::1]', latest='int[::1]', scored=Py_ssize_t, at=Py_ssize_t,
        item=int, models=int, step=Py_ssize_t, model=int,
    )
    cpdef tuple warm_up(self, list starts)

    cdef bint _is_document(self, Py_ssize_t at) except -1
    cdef int _measured(self, Py_ssize_t at) except -1
    cdef bint _is_never_reused(self, int item) except -1
    @cython.locals(models=int)
    cdef int _would_hit(self, Py_ssize_t at) except -1
    @cython.locals(flags=int)
    cdef int _cause(self, Py_ssize_t at) except -1

@cython.locals(octave=int)
cdef int _octave(int number) noexcept
