from libc.stdint cimport int64_t

cdef class Endpoints:
    cdef readonly tuple addresses, ports
    cdef readonly double first_time
    cdef public bint from_start
    cdef public int closed_side
    cdef public double closed_time
    cdef public object connect_time, scheme, proxied_client, proxied_port

cdef class StreamHandler:
    cpdef data(self, int side, bytes data, Py_ssize_t start, Py_ssize_t end, double time, int64_t unacked)
    cpdef gap(self, int side, int64_t length, double time, bint truncated)
    cpdef close(self, int side, double time, bint graceful)
