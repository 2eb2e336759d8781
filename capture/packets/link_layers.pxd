cimport cython
from libc.stdint cimport int64_t
from .cursor cimport Cursor

cdef int64_t ANY_IP, ETHERNET, IPV4, IPV6, LINK, MPLS, NOT_IP, NSH, PPP, PPPOE, PROTOCOL, WIFI
cdef int64_t NULL_LINK, LOOP, PFLOG, RADIOTAP, PPI, NFLOG, PKTAP, DARWIN_PKTAP
cdef int64_t MACSEC, MAX_ETHERNET_LENGTH, NFLOG_PAYLOAD
cdef dict ETHERTYPE_HEADERS, FIXED_HEADERS

@cython.final
cdef class LinkLayers:
    cdef Cursor cursor
    cdef int64_t decode(self, int64_t header_type) except -1
    cdef int64_t _link(self, int64_t link_type) except -1
    cdef int64_t _mpls(self) except -1
    cdef bint _is_padded_ip(self) except -1
    cdef int64_t _ppp(self) except -1
    cdef int64_t _nsh(self) except -1
    cdef int64_t next_protocol(self, int64_t protocol) except -1
    cdef int64_t _snap(self, int64_t offset) except -1
    cdef int64_t _nflog(self) except -1
    @cython.locals(offset=int64_t)
    cdef int64_t _radiotap(self) except -1
    @cython.locals(size=int64_t)
    cdef int64_t _wifi(self) except -1
