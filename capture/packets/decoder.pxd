cimport cython
from libc.stdint cimport int64_t
from .cursor cimport Cursor
from .link_layers cimport LinkLayers
from .tunnels cimport Tunnels

cdef int64_t DATAGRAM, DONE, ETHERNET, GRE, IPV4, IPV6, LINK, MPLS, NOT_IP, OTHER, PROTOCOL, PROVIDER_VLAN
cdef int64_t TCP, UDP, VLAN, COLUMNS_IN, COLUMNS_OUT, MAX_TUNNEL_DEPTH, MAX_HEADERS, MAX_PACKET_BYTES
cdef int64_t LINK_ETHERNET, LINK_SLL, LINK_SLL2, HOP_BY_HOP, ROUTING, FRAGMENT, OPTIONS, ESP, AH, COMPRESSED
cdef dict PLAIN_TUNNELS

@cython.locals(high=int64_t, low=int64_t)
cdef int64_t u16(bytes data, Py_ssize_t at) except -1
cdef int64_t u32(bytes data, Py_ssize_t at) except -1

@cython.final
cdef class Decoder:
    cdef object counters, table, undecodable, defragmenter
    cdef Cursor cursor
    cdef LinkLayers link_layers
    cdef Tunnels tunnels
    cdef set unknown_links
    cdef list notices, datagrams, rebuilt
    cdef bytes block
    cdef int64_t[::1] cells
    cdef Py_ssize_t filled
    cdef int64_t packet_number, rebuilt_at, time_ns, header_type, depth
    cdef int64_t addresses_at, address_size, identifier
    @cython.locals(total=int64_t, row=Py_ssize_t)
    cdef int64_t _decode_all(self, const int64_t[::1] rows) except -1
    cdef int64_t _walk(self, int64_t header_type) except -1
    cdef _skip(self, str reason)
    cdef bytes _sender(self, int64_t header_type)
    cdef bytes _addresses(self)
    cdef int64_t _header_start(self, int64_t size) except -1
    cdef int64_t _ethertype_header(self, int64_t size, int64_t type_offset) except -1
    @cython.locals(first=int64_t, header_type=int64_t)
    cdef int64_t _ipv4(self) except -1
    cdef int64_t _ipv6(self) except -1
    cdef int _enter_ip(self, int64_t addresses_at, int64_t address_size, int64_t identifier,
                              int64_t at, int64_t length) except -1
    cdef int64_t _above_ip(self, int64_t header_type) except -1
    cdef int64_t _extension(self, int64_t header_type) except -1
    cdef int64_t _fragment(self, int64_t header_type, int64_t identifier, int64_t offset,
                           bint is_last) except -1
    cdef bint _is_datagram(self) except -1
    cdef _rebuild(self, bytes addresses, bytes payload, int64_t size)
    @cython.locals(base=int64_t, tcp_timestamp=int64_t, payload=int64_t)
    cdef int64_t _tcp(self) except -1
    cdef int64_t _datagram(self) except -1
