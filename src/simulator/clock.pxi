# Times that rounding does not blur, and queues of the events that are to come.

from libc.math cimport INFINITY


# A time, with what rounding took from it. However many durations are added, its error stays within
# a few roundings of the whole.
cdef struct Time:
    double value
    double remainder


# The durations themselves are rounded, so three times 0.1 is not 0.3. Events whose times are
# within this factor, which is 16 roundings, happen at one instant.
cdef double SAME_INSTANT = 1 + 2.0 ** -49


cdef inline Time later(Time time, double duration) noexcept nogil:
    """Kahan's compensated addition."""
    cdef double step = duration + time.remainder
    cdef double total = time.value + step
    return Time(total, step - (total - time.value) if total < INFINITY else 0)


cdef enum Kind:
    ENDING  # of a service
    FAILURE
    REPAIR  # the end of one
    ABANDONMENT


cdef extern from "queues.hpp" namespace "simulator" nogil:
    cdef struct Event:
        double time
        double remainder
        double job
        double work_left
        int station
        int kind

    cdef cppclass Agenda:
        double first_time()
        size_t first_slot()
        size_t first_station()
        double second_time()
        size_t slots()
        bint is_scheduled(size_t slot)
        Event& at(size_t slot)
        size_t reserve() except +
        void release(size_t slot)
        void retire_first()
        void settle()
        void schedule(size_t slot)
        void cancel(size_t slot)

    cdef cppclass Queue[Item]:
        size_t size()
        Item& at(size_t place)
        void push(const Item& item) except +
        void push_front(const Item& item) except +
        Item pop()
        Item take(size_t place)
