# Times that rounding does not blur, and queues of the events that are to come.

from libc.math cimport INFINITY
from libcpp.queue cimport priority_queue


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


cdef extern from *:
    # A queue gives its greatest item first, so the earliest event counts as the greatest.
    # Pushing is declared anew, since Cython's own declaration lets std::bad_alloc end the process.
    """
    struct Ending {
      double time;
      double remainder;
      Py_ssize_t station;
      double entered;
      bool operator<(const Ending& other) const { return time > other.time; }
    };
    struct Outage {
      double time;
      double work_left;
      Py_ssize_t station;
      int begins;
      double entered;
      bool operator<(const Outage& other) const { return time > other.time; }
    };
    template <class Queue, class Item>
    [[gnu::flatten]] static inline void try_push(Queue& queue, const Item& item) {
      queue.push(item);
    }
    """
    # The end of a service.
    ctypedef struct Ending:
        double time
        double remainder
        Py_ssize_t station
        double entered  # when the job entered the line

    # A server's failure, where an outage begins, or else the end of its repair.
    ctypedef struct Outage:
        double time
        double work_left
        Py_ssize_t station
        bint begins
        double entered

    void push_ending "try_push"(priority_queue[Ending]& queue, const Ending& item) except + nogil
    void push_outage "try_push"(priority_queue[Outage]& queue, const Outage& item) except + nogil
