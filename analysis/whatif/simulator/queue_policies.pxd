from .store cimport Store

cdef int NOWHERE, FIRST, SECOND, GHOSTS, MOST_USES

cdef class Queues(Store):
    cdef int anchors
    cdef int[::1] newer, older
    cdef unsigned char[::1] queue
    cdef long long[::1] queued
    cdef void push(self, int queue, int item, long long room)
    cdef void unlink(self, int item, long long room)
    cdef void move(self, int queue, int item)
    cdef int oldest(self, int queue) except -1
    cdef void enter(self, int item)
    cdef void leave(self, int item)
    cdef int evict(self) except -1

cdef class Lru(Queues):
    cdef void touch(self, int item)

cdef class Slru(Queues):
    cdef long long protected
    cdef void touch(self, int item)

cdef class Sieve(Queues):
    cdef unsigned char[::1] visited
    cdef int hand
    cdef void touch(self, int item)
    cdef void leave(self, int item)
    cdef int evict(self) except -1

cdef class S3Fifo(Queues):
    cdef long long main
    cdef unsigned char[::1] uses
    cdef long long[::1] ghost_room
    cdef bint returning
    cdef void expect(self, int item)
    cdef void enter(self, int item)
    cdef void touch(self, int item)
    cdef int evict(self) except -1
    cdef void _remember(self, int item)
