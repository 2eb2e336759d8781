cimport cython
from libc.stdint cimport int64_t
from .message cimport Message

cdef Py_ssize_t MAX_VALUE_CHARS, MAX_CACHED_LINE_BYTES, MAX_LENGTH_DIGITS, REPLACE_AFTER_MISSES

cpdef bint is_space(int byte) noexcept
cpdef Py_ssize_t line_end(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
cdef Py_ssize_t name_hash(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
@cython.locals(start=Py_ssize_t)
cdef bint mentions_cache(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
@cython.locals(last=Py_ssize_t, name=Py_ssize_t)
cdef Py_ssize_t line_hash(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
cpdef str header_value(bytes data, Py_ssize_t at, Py_ssize_t end)
@cython.locals(url=bytes)
cdef str location_value(bytes raw)
cpdef add_value(list values, Py_ssize_t slot, str value)
@cython.locals(length=int64_t, digit=int64_t, character=Py_UCS4)
cpdef int64_t declared_length(str value) except -1

@cython.final
cdef class HeaderName:
    cdef bytes name
    cdef Py_ssize_t slot
    cdef bint is_presence_only
    cdef HeaderName next_in_bucket
    @cython.locals(offset=Py_ssize_t, byte=int)
    cdef bint matches(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1

@cython.locals(raw=bytes)
cpdef list name_table(list names)
@cython.locals(header=HeaderName)
cpdef HeaderName find_name(list buckets, bytes data, Py_ssize_t at, Py_ssize_t end)

@cython.final
cdef class CachedLine:
    cdef readonly bytes line
    cdef Py_ssize_t slot, misses
    cdef str value

@cython.final
cdef class HeaderParser:
    cdef object record
    cdef readonly list blank, line_cache, names
    cdef Py_ssize_t location_slot, status_slot, case_slot, cookie_slot, credentials_slot
    cdef list buckets, recent
    @cython.locals(values=list, cached=CachedLine, index_sum=Py_ssize_t)
    cdef Py_ssize_t scan(self, Message message, bytes data, Py_ssize_t at, Py_ssize_t end,
                         Py_ssize_t max_lines) except -2
    @cython.locals(line=bytes, following=bytes, values=list)
    cdef read(self, Message message, list lines)
    cpdef add_line(self, list values, bytes line)
    cpdef add_presence(self, list values, Py_ssize_t slot, bytes data, Py_ssize_t at, Py_ssize_t end)
    @cython.locals(recent=tuple)
    cpdef fill(self, Message message, list values, Py_ssize_t index=*)
    cdef _note_case(self, list values, bytes data, Py_ssize_t at, Py_ssize_t end)
    @cython.locals(header=HeaderName, colon=Py_ssize_t, name_end=Py_ssize_t, slot=Py_ssize_t, value=str)
    cdef _add(self, list values, bytes data, Py_ssize_t at, Py_ssize_t end, CachedLine cached)
