cimport cython

@cython.locals(at=Py_ssize_t, old=int, numbers='int[::1]', objects='int[::1]')
cpdef renumber(trace)
