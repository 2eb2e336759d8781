cimport cython

cdef double MAX_GAIN, MAX_LOSS, LEAK, MEMORY_STEPS, MIN_MEMORY, MIN_PAST_STEPS, MIN_PAST_REQUESTS
cdef double MIN_PAST_FETCHES, MAX_DISPERSION, RECENT_WEIGHT

cdef class Signal:
    cdef public bint needs_past, is_raised
    cdef public double evidence, since, until, normal, threshold, dispersion, past_count, past_size, past_steps
    cdef public double new_count, new_size, new_steps, recent_count, recent_size, muted_until
    cpdef bint has_past(self) except -1
    cpdef bint is_due(self) except -1
    @cython.locals(gain=double)
    cpdef update(self, double count, double size, double start, double end, double steps)
    cpdef reset(self)
    @cython.locals(deviation=double, observed=double, kept=double)
    cpdef accept(self)
    cdef double variance(self) except? -1
    cdef set_threshold(self)
    cdef double weigh(self, double count, double size) except? -1
    @cython.locals(margin=double, excess=double)
    cdef double weigh_raised(self, double count, double size) except? -1

cdef class Failures(Signal):
    @cython.locals(floor=double)
    cdef set_threshold(self)

cdef class FetchFailures(Signal):
    cpdef bint has_past(self) except -1
    @cython.locals(floor=double)
    cdef set_threshold(self)

cdef class Misses(Signal):
    cdef set_threshold(self)
    @cython.locals(usual=double)
    cdef double weigh(self, double count, double size) except? -1

cdef class NewReasons(Signal):
    cdef set_threshold(self)
    cdef double weigh(self, double count, double size) except? -1

cdef class Load(Signal):
    cdef public double floor
    cpdef bint has_past(self) except -1
    cdef double variance(self) except? -1
    cdef set_threshold(self)
    cdef double weigh(self, double count, double size) except? -1
    cdef double weigh_raised(self, double count, double size) except? -1

cdef class Latency(Signal):
    cpdef bint has_past(self) except -1
    cdef double variance(self) except? -1
    @cython.locals(usual=double)
    cdef set_threshold(self)
    cdef double weigh(self, double count, double size) except? -1

cdef class Silence(Signal):
    cdef public double rate, steps, pause, longest_pause
    cpdef bint is_due(self) except -1
    cpdef count_pause(self, bint is_empty)
    cpdef bint has_past(self) except -1
    cdef set_threshold(self)
    cdef double weigh(self, double count, double size) except? -1
    cdef double weigh_raised(self, double count, double size) except? -1
