cimport cython
from libc.stdint cimport int64_t
from ...events cimport Chain, RequestHeaders, ResponseHeaders, Transaction
from ..common.hash_table cimport HashTable
from ..http.headers cimport body_bytes, origin_bytes, rtt_of

cdef int64_t HASH_MODULUS, MAX_ROOT, _SQUARE_UNIT
cdef double MAX_SECONDS

@cython.final
@cython.no_gc
cdef class OpenStratum:
    cdef int64_t requests, failures, counted, hits, timed, wait, wait_squares, origin_bytes_squares
    cdef object origin_bytes, stale_squares  # a log or a trace may give any size
    @cython.locals(microseconds=int64_t)
    cdef add(self, Chain chain, str outcome, bint is_hit, bint has_failed)
    cdef tuple close(self)

@cython.final
cdef class Stratifier:
    cdef HashTable urls, contents
    @cython.locals(path=str, method=str, is_read=bint, query=Py_ssize_t, state=int64_t, bucket=int64_t,
                   was_fetched=object, url=int64_t, content=int64_t)
    cpdef stratum_of(self, Chain chain, Transaction client, bint is_hit)

@cython.locals(name=Py_ssize_t, end=Py_ssize_t, dot=Py_ssize_t, value=int64_t)
cpdef bucket_of(str path, bint is_read)
@cython.locals(request=RequestHeaders, response=ResponseHeaders, vary=str)
cdef _variant_of(Transaction client)
@cython.locals(response=ResponseHeaders)
cdef _content_of(Transaction client)
@cython.locals(index=Py_ssize_t, character=Py_UCS4)
cdef int64_t _hash(str text, Py_ssize_t start, Py_ssize_t end, int64_t value) except -1
cdef int64_t _microseconds(double seconds) except -1
@cython.locals(root=int64_t)
cdef int64_t _square(double value) except -1
