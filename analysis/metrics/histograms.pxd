cimport cython

@cython.locals(low=Py_ssize_t, middle=Py_ssize_t, high=Py_ssize_t, bound=double)
cpdef count_time(dict counts, double rtt)
