cdef bint IS_HASH_WIDE

cpdef fingerprint(key)
