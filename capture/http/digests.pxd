cimport cython
from libc.stdint cimport uint64_t

cdef uint64_t _LOW_BITS

@cython.final
cdef class DigestKey:
    cdef readonly bytes secret
    cdef object _user_hash, _body_seed
    cdef uint64_t _key_id
    cpdef user_digest(self, bytes value, earlier)
    cpdef start_body(self)
    @cython.locals(whole=uint64_t)
    cpdef body_digest(self, state)
