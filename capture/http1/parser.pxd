cimport cython
from libc.stdint cimport int64_t
from ..http.header_parser cimport HeaderParser, line_end
from ..http.message cimport Message

cdef int IDLE, HEADERS, BODY, CHUNK_SIZE, CHUNK, TRAILERS, UNTIL_CLOSE, LOST, CR, LF, SPACE
cdef Py_ssize_t BYTES_LIMIT, LINES_LIMIT, MAX_CHUNK_LINE_BYTES, MAX_METHOD_BYTES

@cython.final
cdef class MessageParser:
    cdef bint parses_requests, has_headers, has_ended, has_failed, over_limit, body_is_optional
    cdef HeaderParser header_parser
    cdef object counters
    cdef int state
    cdef Message message
    cdef bytearray partial
    cdef int64_t remaining
    cdef Py_ssize_t read(self, bytes data, Py_ssize_t at, Py_ssize_t end, double time) except -1
    cdef bint read_inside_body(self, bytes data, Py_ssize_t at, Py_ssize_t end, double time) except -1
    cdef expect_body(self, bint possible)
    cdef make_body_optional(self)
    cdef int64_t skip(self, int64_t length, double time, bint truncated) except -1
    cdef lose_framing(self)
    cdef close(self, bint graceful)
    cdef Py_ssize_t find_start_line(self, bytes data, Py_ssize_t at, Py_ssize_t end, bint anywhere) except -2
    cdef restart(self)
    cdef bint is_lost(self) except -1
    cdef bint is_in_headers(self) except -1
    cdef bint _may_start_message(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
    cdef _digest(self, bytes data, Py_ssize_t at, Py_ssize_t end)
    cdef _end(self)
    cdef _count_down(self, int64_t length)
    @cython.locals(stop=Py_ssize_t)
    cdef Py_ssize_t _read_headers(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
    cdef Py_ssize_t _fast_headers(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    @cython.locals(method_end=Py_ssize_t, target=Py_ssize_t, target_end=Py_ssize_t, is_http11=bint)
    cdef Py_ssize_t _fast_request(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    @cython.locals(status=int, digit=int, index=Py_ssize_t, is_http11=bint)
    cdef Py_ssize_t _fast_response(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -2
    cdef Py_ssize_t _await_more(self, Py_ssize_t end) except -1
    cdef _reject(self, str counter)
    @cython.locals(lines=list)
    cdef bint _parse(self, bytes block) except -1
    cdef bint _parse_truncated_line(self, bytes line) except -1
    @cython.locals(newline=Py_ssize_t)
    cdef Py_ssize_t _chunk_line(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1
