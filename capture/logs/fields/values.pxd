cimport cython

cdef double INVALID, MAX_TIME, MIN_TIME, MAX_DURATION
cdef Py_ssize_t MAX_DIGITS

@cython.locals(text=str)
cpdef str text_of(value)
cpdef double number_of(value) except? -2
@cython.locals(text=str, number=double, character=Py_UCS4)
cpdef double count_of(value) except? -2
@cython.locals(number=double, scale=double, digits=Py_ssize_t, character=Py_UCS4)
cdef double _decimal(str text) except? -2
@cython.locals(seconds=double)
cpdef double seconds_of(value, double per_second) except? -2
@cython.locals(time=double)
cpdef double time_of(value) except? -2
@cython.locals(seconds=double, start=Py_ssize_t, end=Py_ssize_t)
cdef double _date(str text) except? -2
