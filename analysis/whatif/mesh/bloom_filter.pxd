cimport cython

cdef int _HASHES
cdef unsigned int _SALT, _LOW_32

cpdef unsigned int mix_hash(unsigned int key) noexcept

@cython.final
cdef class BloomFilter:
    cdef readonly Py_ssize_t size
    cdef unsigned char[::1] bits
    @cython.locals(bit=Py_ssize_t)
    cpdef void add(self, unsigned int key)
    @cython.locals(bit=Py_ssize_t)
    cpdef bint may_contain(self, unsigned int key)
