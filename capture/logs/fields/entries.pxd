cimport cython
from libc.stdint cimport int64_t
from ....events cimport LogEntry
from .values cimport count_of, number_of, seconds_of, text_of, time_of

cdef Py_ssize_t ABSENT
cdef double MAX_SIZE
cdef tuple _USUAL_ENDINGS
cdef dict _methods, _versions, _statuses

@cython.final
cdef class EntryBuilder:
    cdef bint is_start, is_endpoint, has_port, is_partial
    cdef Py_ssize_t time, time_of_day, end, client, request, method, url, query, scheme, host, version, status
    cdef Py_ssize_t size, route, peer, duration, first_byte, transfer, upstream_time, upstream_status
    cdef Py_ssize_t content_type, user_agent, content_length
    cdef double last_time, duration_unit, first_byte_unit, transfer_unit, upstream_time_unit
    cdef object last_time_value, route_codes
    cdef list statuses, request_headers, response_headers
    @cython.locals(index=Py_ssize_t, entries=list)
    cpdef list entries(self, rows, Py_ssize_t first_number, list blank)
    @cython.locals(entry=LogEntry, time=double, status=double, size=double, scheme=str, code=int, length=int64_t)
    cdef LogEntry _entry(self, row, Py_ssize_t number)
    cdef double _time(self, row) except? -2
    @cython.locals(client=str)
    cdef str _client(self, row)
    @cython.locals(word=str, method=str, target=str, query=str, version=str)
    cdef bint _read_target(self, LogEntry entry, row) except -1
    @cython.locals(index=Py_ssize_t, status=str, route=str)
    cdef _read_cache_status(self, LogEntry entry, row)
    @cython.locals(duration=double, first_byte=double, upstream_time=double)
    cdef _read_durations(self, LogEntry entry, row, double time)

cpdef bint has_value(list rows, Py_ssize_t column) except -1
cdef str _text(row, Py_ssize_t index)
cdef double _seconds(row, Py_ssize_t index, double unit) except? -2
@cython.locals(start=Py_ssize_t, end=Py_ssize_t, method=str, version=str, ending=str)
cdef _read_request_line(LogEntry entry, str line)
cdef str _method(str text)
cdef str _version(str text)
cdef tuple _split_status(str text)
@cython.locals(index=Py_ssize_t, text=str, headers=dict)
cdef dict _headers(row, list columns)
