cimport cython
from libc.stdint cimport int64_t
from ..http.header_parser cimport Fields
from ..http.message cimport Message

cdef int IDLE, HEAD, BODY, CHUNK_SIZE, CHUNK, TRAILERS, UNTIL_CLOSE, LOST, CR, LF, SPACE
cdef Py_ssize_t HEAD_LIMIT, LINES_LIMIT, MAX_CHUNK_LINE_BYTES, MAX_METHOD_BYTES

@cython.final
cdef class Reader:
    cdef bint reads_requests, has_head, has_ended, has_failed, over_limit, body_in_doubt
    cdef Fields fields
    cdef object counters
    cdef int state
    cdef Message message
    cdef bytearray partial
    cdef int64_t remaining
    cdef Py_ssize_t read(self, bytes data, Py_ssize_t at, Py_ssize_t end, double time) except -1
    cdef bint read_inside_body(self, int64_t length, double time) except -1
    cdef expect_body(self, bint possible)
    cdef doubt_body(self)
    cdef int64_t skip(self, int64_t length, double time, bint snapped) except -1
    cdef lose(self)
    cdef close(self, bint orderly)
    cdef Py_ssize_t find_head(self, bytes data, Py_ssize_t at, Py_ssize_t end, bint anywhere) except -2
    cdef restart(self)
    cdef bint is_lost(self) except -1
    cdef bint is_in_head(self) except -1
    cdef bint _may_be_head(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
    cdef _end(self)
    cdef _count_down(self, int64_t length)
    @cython.locals(stop=Py_ssize_t)
    cdef Py_ssize_t _head(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
    cdef Py_ssize_t _usual_head(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    @cython.locals(method_end=Py_ssize_t, target=Py_ssize_t, target_end=Py_ssize_t, is_current=bint)
    cdef Py_ssize_t _usual_request(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    @cython.locals(status=int, digit=int, index=Py_ssize_t, is_current=bint)
    cdef Py_ssize_t _usual_response(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    cdef Py_ssize_t _await_more(self, Py_ssize_t end) except -1
    cdef _reject(self, str counter)
    @cython.locals(lines=list)
    cdef bint _parse(self, bytes head) except -1
    cdef bint _cut_line(self, bytes line) except -1
    @cython.locals(newline=Py_ssize_t)
    cdef Py_ssize_t _chunk_line(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
