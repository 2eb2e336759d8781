cimport cython

cdef int WORD, ENCLOSED, QUOTED, MATCHED
cdef unsigned char SPACE, TAB, QUOTE, BACKSLASH, COMMA, COLON, DASH, ZERO, NINE

@cython.final
cdef class Field:
    cdef int kind
    cdef const unsigned char[::1] literal
    cdef object pattern
    cdef unsigned char stop, after_stop

@cython.final
cdef class Template:
    cdef Field prefix
    cdef bint is_padded, is_open
    cdef const unsigned char[::1] data
    cdef list fields
    @cython.locals(position=Py_ssize_t, end=Py_ssize_t, after=Py_ssize_t, index=Py_ssize_t, field=Field, values=list)
    cdef list _split(self, str line, Py_ssize_t start, Py_ssize_t limit)
    @cython.locals(index=Py_ssize_t, byte=cython.uchar)
    cdef Py_ssize_t _skip(self, Field field, Py_ssize_t position, Py_ssize_t limit) except -2
    cdef Py_ssize_t _next_literal(self, Field field, Py_ssize_t position, Py_ssize_t limit) except -2
    @cython.locals(start=Py_ssize_t, byte=cython.uchar)
    cdef Py_ssize_t _end_of_word(self, unsigned char stop, Py_ssize_t position, Py_ssize_t limit) except -2
    cdef bint _is_number(self, Py_ssize_t position, Py_ssize_t limit) except -1
    @cython.locals(limit=Py_ssize_t, first=Py_ssize_t, escape=Py_ssize_t)
    cdef Py_ssize_t _closing_quote(self, Field field, str line, Py_ssize_t start, Py_ssize_t position) except -2
