cdef class Store:
    cdef readonly long long capacity, used, count, evictions
    cdef readonly long long[::1] room, class_bytes, class_objects
    cdef const unsigned char[::1] content_class
    cpdef bint admit(self, int item, long long room) except -1
    cpdef void remove(self, int item)
    cdef void _release(self, int item)
    cdef void _account(self, int item, long long room, int count)
    cdef void expect(self, int item)
    cdef void enter(self, int item)
    cdef void touch(self, int item)
    cdef void leave(self, int item)
    cdef int evict(self) except -1
