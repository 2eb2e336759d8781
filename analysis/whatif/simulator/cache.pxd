cimport cython
from .store cimport Store

cdef int _MISS, _HIT, _REVALIDATED, _BYPASSES, _INVALIDATES, _HAS_VALIDATOR
cdef double _NEVER

@cython.final
cdef class Cache:
    cdef readonly Store store
    cdef readonly long long stale_hits
    cdef int reload_mask, not_stored_mask
    cdef long long overhead, page, max_object
    cdef const double[::1] ts
    cdef const int[::1] objects, url
    cdef const long long[::1] size
    cdef const unsigned short[::1] flags
    cdef const float[::1] lifetime
    cdef const unsigned int[::1] version
    cdef bint has_lifetimes, has_versions, has_invalidations
    cdef double[::1] expires
    cdef unsigned int[::1] stored_version, invalidations, invalidations_when_stored
    cpdef int request(self, Py_ssize_t index) except -1
    cpdef int peek(self, Py_ssize_t index) except -1
    cpdef int look_up(self, Py_ssize_t index) except -1
    @cython.locals(lifetime=double)
    cpdef void fill(self, Py_ssize_t index, double expires=*)
    cpdef bint holds(self, int item) except -1
    cpdef double expiry(self, int item) except? -1
    @cython.locals(item=int)
    cpdef list contents(self, double fresh_at=*)
    @cython.locals(footprint=cython.longlong)
    cdef bint _replace(self, int item, long long size) except -1
    cdef bint _changed(self, Py_ssize_t index) except -1
    cdef void _invalidate(self, int item)
