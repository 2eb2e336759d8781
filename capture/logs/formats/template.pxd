cimport cython

cdef int WORD, ENCLOSED, QUOTED, MATCHED

@cython.final
cdef class Field:
    cdef int kind
    cdef str literal
    cdef object pattern
    cdef Py_UCS4 stop

@cython.final
cdef class Template:
    cdef str prefix
    cdef bint is_padded, is_open
    cdef list fields
    cpdef list split_all(self, list lines)
    @cython.locals(position=Py_ssize_t, end=Py_ssize_t, field=Field, values=list)
    cpdef list split(self, str line)
    @cython.locals(length=Py_ssize_t, character=Py_UCS4)
    cdef Py_ssize_t _skip(self, str line, Py_ssize_t position, str literal) except -2

@cython.locals(start=Py_ssize_t, length=Py_ssize_t, character=Py_UCS4)
cdef Py_ssize_t _end_of_word(str line, Py_ssize_t position, Py_UCS4 stop) except -2
cdef bint _is_number(str line, Py_ssize_t position) except -1
@cython.locals(end=Py_ssize_t, escapes=Py_ssize_t)
cdef Py_ssize_t _closing_quote(str line, Py_ssize_t position, str literal) except -2
