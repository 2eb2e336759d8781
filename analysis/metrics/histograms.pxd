cimport cython

cdef double[::1] _BOUNDS

@cython.locals(low=Py_ssize_t, middle=Py_ssize_t, high=Py_ssize_t)
cpdef count_time(dict counts, double rtt)
