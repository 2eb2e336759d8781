cimport cython

cdef Py_ssize_t MAX_NAME_CHARS

cpdef str name_of(str parameter)
@cython.locals(marketing=list, others=list, parameter=str)
cpdef tuple split_marketing(str query)
@cython.locals(path=str, query=str, marketing=list, others=list)
cpdef str normalised(str url)
