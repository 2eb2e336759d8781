cdef bint IS_HASH_WIDE

cpdef key_hash(key)
