from .store cimport Store

cdef int NO_QUEUE, FIRST, SECOND, GHOSTS, MAX_USES

cdef class QueueStore(Store):
    cdef int first_sentinel
    cdef int[::1] newer, older
    cdef unsigned char[::1] queue
    cdef long long[::1] queue_bytes
    cdef void push(self, int queue, int item, long long footprint)
    cdef void unlink(self, int item, long long footprint)
    cdef void move(self, int queue, int item)
    cdef int oldest(self, int queue) except -1
    cdef void on_insert(self, int item)
    cdef void on_remove(self, int item)
    cdef int evict(self) except -1

cdef class Lru(QueueStore):
    cdef void touch(self, int item)

cdef class Slru(QueueStore):
    cdef long long protected_capacity
    cdef void touch(self, int item)

cdef class Sieve(QueueStore):
    cdef unsigned char[::1] visited
    cdef int hand
    cdef void touch(self, int item)
    cdef void on_remove(self, int item)
    cdef int evict(self) except -1

cdef class S3Fifo(QueueStore):
    cdef long long main_capacity
    cdef unsigned char[::1] uses
    cdef long long[::1] ghost_footprint
    cdef bint was_ghost
    cdef void before_admit(self, int item)
    cdef void on_insert(self, int item)
    cdef void touch(self, int item)
    cdef int evict(self) except -1
    cdef void _add_ghost(self, int item)
