cimport cython
from libc.stdint cimport int64_t
from .digests cimport DigestKey

cdef DigestKey KEY
cdef int64_t MAX_DIGESTED_BYTES

cpdef str text(bytes raw)

@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Message:
    cdef public double start, end
    cdef public str method, target, scheme, version, upgrade
    cdef public object headers, user_digest, body_hash
    cdef public int64_t status, length, size, header_size, lost
    cdef public bint chunked, complete, is_truncated
    @cython.locals(etag=str, content_type=str)
    cpdef start_body_digest(self)
    cpdef add_to_digest(self, bytes data, Py_ssize_t at, Py_ssize_t end)
    cpdef take_body_digest(self)
    cpdef grow(self, int64_t size, double time)
    cdef absorb(self, Message part)
    cdef bint has_start_line(self) except -1
    cpdef bint is_interim(self) except -1
