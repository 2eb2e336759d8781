cimport cython
from ...events cimport Chain
from ..http.headers cimport is_logged

@cython.locals(chain=Chain, captured=list, logged=list)
cdef tuple _split_by_input(chains)
