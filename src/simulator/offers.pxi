# What a customer is quoted, which is a price and a time, and whether it is accepted.

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector


# An array over the states has such an axis for each station.
cdef struct Axis:
    int64_t stride, down_stride, top
    bint top_counts_blocked
    double beyond_top  # what each further job adds to a quoted time


cdef struct Offer:
    const double* prices
    const double* acceptance
    bint is_array
    PyObject* chooser  # these two may be null
    PyObject* function


cdef struct Queueing:
    double servers, gap, residual, visits, onward, rest


cdef inline double wait_behind(const Queueing* station, double jobs) noexcept nogil:
    cdef double ahead = jobs - station.servers + 1
    return (ahead + station.residual) * station.gap if ahead >= 1 else 0


@cython.final
cdef class Curve:
    """P(W >= amount), bracketed by a table. Python is asked only if the brackets do not decide."""

    cdef const double[::1] chances
    cdef int64_t first, dropped_bits
    cdef object function

    def __init__(self, given):
        self.chances, self.function = given.chances, given.function
        self.first, self.dropped_bits = given.first, given.dropped_bits

    cdef inline int accepts(self, double amount, double willingness, double* least) except -1 nogil:
        """Return whether a customer pays the amount, and set `least` to a bound on that chance."""
        cdef int64_t cell = 0
        memcpy(&cell, &amount, sizeof(cell))
        cell = min(max((cell >> self.dropped_bits) - self.first + 1, 0), self.chances.shape[0] - 2)
        least[0] = self.chances[cell + 1]
        if least[0] <= willingness < self.chances[cell]:
            with gil:
                return willingness < self.function(amount)
        return willingness < least[0]


cdef struct CustomerClass:
    double job_cost, delay_cost
    PyObject* curve
    int64_t admitted
    double revenue


cdef struct Slot:
    double length, demand
    double offset, stretch  # of the quoted time
    vector[int64_t] servers
    vector[double] totals  # as `run` gives them
