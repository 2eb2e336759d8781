cimport cython
from libc.stdint cimport int64_t
from .cursor cimport Cursor
from .link_layers cimport LinkLayers

cdef int64_t ANY_IP, DATAGRAM, ETHERNET, GRE, IPV4, IPV6, MPLS, NOT_IP, NSH, PPP, PPPOE, VLAN, WIFI
cdef int64_t VXLAN_PORT, LINUX_VXLAN_PORT, GPE_PORT, GENEVE_PORT
cdef int64_t GTP_PORT, GRE_PORT, MPLS_PORT, TZSP_PORT, DNS_PORT
cdef int64_t ERSPAN, ERSPAN_III, WCCP, HAS_CHECKSUM, HAS_ROUTE, HAS_KEY, HAS_SEQUENCE, HAS_ACK

@cython.final
cdef class Tunnels:
    cdef Cursor cursor
    cdef LinkLayers link_layers
    @cython.locals(size=int64_t, version=int64_t)
    cdef int64_t gre(self) except -1
    cdef int64_t _erspan_iii(self) except -1
    cdef int64_t udp(self) except -1
    cdef bint _is_vxlan(self) except -1
    cdef int64_t _gtp(self) except -1
    cdef bint _has_ip_at(self, int64_t offset) except -1
    cdef int64_t _tzsp(self) except -1
