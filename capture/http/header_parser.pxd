cimport cython
from libc.stdint cimport int64_t
from .message cimport Message

cdef Py_ssize_t MAX_VALUE_CHARS, MAX_REMEMBERED_BYTES, MAX_LENGTH_DIGITS, PATIENCE

cdef bint is_space(int byte) noexcept
cdef Py_ssize_t line_end(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
cdef Py_ssize_t shape_of(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
@cython.locals(last=Py_ssize_t, name=Py_ssize_t)
cdef Py_ssize_t place_of(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
cdef str value_of(bytes data, Py_ssize_t at, Py_ssize_t end)
cdef put(list values, Py_ssize_t slot, str value)
@cython.locals(length=int64_t, digit=int64_t, character=Py_UCS4)
cdef int64_t declared_length(str value) except -1

@cython.final
cdef class Field:
    cdef bytes name
    cdef Py_ssize_t slot
    cdef bint is_presence_only
    cdef Field alike
    @cython.locals(offset=Py_ssize_t, byte=int)
    cdef bint is_named(self, bytes data, Py_ssize_t at, Py_ssize_t end) except -1

@cython.final
cdef class Known:
    cdef readonly bytes line
    cdef Py_ssize_t slot, passed_over
    cdef str value

@cython.final
cdef class Fields:
    cdef object record
    cdef readonly list blank, remembered
    cdef list by_shape, recent
    @cython.locals(values=list, known=Known, places=Py_ssize_t)
    cdef Py_ssize_t scan(self, Message message, bytes data, Py_ssize_t at, Py_ssize_t end,
                         Py_ssize_t most_lines) except -2
    @cython.locals(line=bytes, following=bytes, values=list)
    cdef read(self, Message message, list lines)
    cpdef add_line(self, list values, bytes line)
    @cython.locals(recent=tuple)
    cpdef fill(self, Message message, list values, Py_ssize_t place=*)
    @cython.locals(field=Field, colon=Py_ssize_t, name_end=Py_ssize_t)
    cdef _add(self, list values, bytes data, Py_ssize_t at, Py_ssize_t end, Known known)
