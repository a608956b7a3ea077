# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: auto_pickle=False, freethreading_compatible=True
"""The line, event by event. Described in _simulator.pyi."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.algorithm cimport sort
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

import numpy as np

# The streams of random numbers. Station j's service times are stream SERVICES + j, and the last
# stream is for abandonment.
cdef enum:
    GAPS = 0
    WILLINGNESS = 1
    SERVICES = 2


cdef struct Stream:
    const double* next
    const double* end


cdef struct Station:
    int64_t servers
    int64_t capacity
    int64_t stride  # of this station's axis in a policy
    int64_t jobs  # waiting, in service or blocked
    int64_t working
    int64_t blocked
    double since  # the areas run up to this time
    double jobs_area
    double blocked_area
    double abandonment_rate
    int64_t dropped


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
    # The queue gives its greatest item first, so the earliest ending counts as the greatest.
    # Pushing is declared anew, since Cython's own declaration lets std::bad_alloc end the process.
    """
    struct Ending {
      double time;
      double remainder;
      Py_ssize_t station;
      bool operator<(const Ending& other) const { return time > other.time; }
    };
    template <class Queue, class Item>
    [[gnu::flatten]] static inline void try_push(Queue& queue, const Item& item) {
      queue.push(item);
    }
    """
    ctypedef struct Ending:
        double time
        double remainder
        Py_ssize_t station
    void try_push(priority_queue[Ending]& queue, const Ending& item) except + nogil


@cython.final
cdef class Line:
    cdef vector[Station] stations
    cdef Py_ssize_t last
    cdef bint after_service
    cdef bint may_abandon
    cdef const double[::1] prices
    cdef const double[::1] acceptance
    cdef Py_ssize_t state  # the present entry of the policy

    cdef list sources
    cdef list blocks  # keeps alive what the streams point into
    cdef vector[Stream] streams

    cdef priority_queue[Ending] endings
    cdef vector[Py_ssize_t] due  # the stations of the services that end at this instant
    cdef Time now
    cdef double full_time

    def __init__(
        self, servers, capacities, after_service, abandonment_rates, prices, acceptance, strides,
        sources,
    ):
        for count, capacity, stride, rate in zip(
            servers, capacities, strides, abandonment_rates, strict=True
        ):
            self.stations.push_back(Station(count, capacity, stride, 0, 0, 0, 0, 0, 0, rate, 0))
        self.may_abandon = any(abandonment_rates)
        self.last = len(servers) - 1
        self.after_service = after_service
        self.prices = prices
        self.acceptance = acceptance
        self.sources = list(sources)
        self.blocks = [None] * len(self.sources)
        self.streams.resize(len(self.sources), Stream(NULL, NULL))

    def run(self, int64_t customers):
        cdef int64_t admitted = 0, lost = 0
        cdef double revenue = 0, start = self.now.value
        cdef double willingness
        cdef Time arrival
        cdef Station* first = &self.stations[0]
        cdef Py_ssize_t j

        with nogil:
            while customers > 0:
                customers -= 1
                arrival = later(self.now, self.draw(GAPS))
                while True:
                    while self.may_abandon and self.abandon_before(arrival):
                        pass
                    if not self.ends_by(arrival):
                        break
                    self.finish_next_instant(arrival)
                self.now = arrival
                # Everyone draws, so that under one seed all policies meet the same customers.
                willingness = self.draw(WILLINGNESS)
                if first.jobs == first.capacity:
                    lost += 1
                elif willingness < self.acceptance[self.state]:
                    admitted += 1
                    revenue += self.prices[self.state]
                    self.state += first.stride
                    self.tally(0)
                    first.jobs += 1
                    self.start(0)

        jobs, blocked, dropped = [], [], []
        for j in range(self.last + 1):
            self.tally(j)
            jobs.append(self.stations[j].jobs_area)
            blocked.append(self.stations[j].blocked_area)
            self.stations[j].jobs_area = self.stations[j].blocked_area = 0
            dropped.append(self.stations[j].dropped)
            self.stations[j].dropped = 0
        full_time, self.full_time = self.full_time, 0
        return [self.now.value - start, admitted, lost, revenue, full_time, *jobs, *blocked, *dropped]

    cdef inline bint ends_by(self, Time time) noexcept nogil:
        """Whether a service ends before this time, or at the same instant."""
        return not self.endings.empty() and self.endings.top().time <= time.value * SAME_INSTANT

    cdef inline int finish_next_instant(self, Time arrival) except -1 nogil:
        """Move the clock to the earliest ending, and end every service of that instant."""
        cdef Py_ssize_t j = self.endings.top().station
        self.now = Time(self.endings.top().time, self.endings.top().remainder)
        self.endings.pop()
        if arrival.value <= self.now.value * SAME_INSTANT:
            self.now = arrival
        if self.ends_by(self.now):
            return self.finish_together(j)
        return self.finish(j)

    cdef int finish_together(self, Py_ssize_t j) except -1 nogil:
        """End one at j and the others that are due, downstream first to free their places."""
        self.due.push_back(j)
        while self.ends_by(self.now):
            self.due.push_back(self.endings.top().station)
            self.endings.pop()
        sort(self.due.begin(), self.due.end())
        while not self.due.empty():
            self.finish(self.due.back())
            self.due.pop_back()
        return 0

    cdef inline int finish(self, Py_ssize_t j) except -1 nogil:
        """End a service at station j, and move every job that can then move."""
        cdef Station* line = self.stations.data()
        self.tally(j)
        line[j].working -= 1
        self.state -= line[j].stride
        if j < self.last:
            self.state += line[j + 1].stride
            # Under communication blocking the job claimed its place before it started.
            if line[j + 1].jobs == line[j + 1].capacity:
                line[j].blocked += 1
                return 0
            self.tally(j + 1)
            line[j + 1].jobs += 1
            self.start(j + 1)
        return self.vacate(j)

    cdef int abandon_before(self, Time arrival) except -1 nogil:
        """Let a job abandon, if one does so before the next other event. Returns whether it did.

        Patience is exponential, so it may be drawn anew after every event.
        """
        cdef double until = arrival.value, wait, shortest = INFINITY
        cdef int64_t waiting
        cdef Py_ssize_t j, first = 0
        cdef Station* line = self.stations.data()
        for j in range(self.last + 1):
            waiting = line[j].jobs - line[j].working - line[j].blocked
            if waiting > 0 and line[j].abandonment_rate > 0:
                wait = self.draw(SERVICES + self.last + 1) / (waiting * line[j].abandonment_rate)
                if wait < shortest:
                    shortest, first = wait, j
        if not self.endings.empty():
            until = min(until, self.endings.top().time)
        if self.now.value + shortest >= until:
            return False
        self.now = later(self.now, shortest)
        self.tally(first)
        line[first].dropped += 1
        self.state -= line[first].stride
        self.vacate(first)
        return True

    cdef inline int vacate(self, Py_ssize_t j) except -1 nogil:
        """Take a job from station j. A blocked job takes its place, which opens one upstream."""
        cdef Station* line = self.stations.data()
        while j > 0 and line[j - 1].blocked > 0:
            self.start(j)
            j -= 1
            self.tally(j)
            line[j].blocked -= 1
        line[j].jobs -= 1
        self.start(j)
        if j > 0 and not self.after_service:
            self.start(j - 1)
        return 0

    cdef inline int start(self, Py_ssize_t j) except -1 nogil:
        """Start a service at station j if one can start. No event lets more than one."""
        cdef Station* here = &self.stations[j]
        if here.working + here.blocked == min(here.jobs, here.servers):
            return 0
        if j < self.last and not self.after_service:
            if here.working == here[1].capacity - here[1].jobs:
                return 0
        here.working += 1
        cdef Time end = later(self.now, self.draw(SERVICES + j))
        try_push(self.endings, Ending(end.value, end.remainder, j))
        return 0

    cdef inline void tally(self, Py_ssize_t j) noexcept nogil:
        """Bring station j's areas up to now. Call it before its counts change."""
        cdef Station* here = &self.stations[j]
        cdef double span = self.now.value - here.since
        here.since = self.now.value
        here.jobs_area += span * here.jobs
        here.blocked_area += span * here.blocked
        if j == 0 and here.jobs == here.capacity:
            self.full_time += span

    cdef inline double draw(self, Py_ssize_t k) except? -1 nogil:
        cdef Stream* stream = &self.streams[k]
        if stream.next == stream.end:
            self.refill(k)
        stream.next += 1
        return (stream.next - 1)[0]

    cdef int refill(self, Py_ssize_t k) except -1 with gil:
        PyErr_CheckSignals()
        cdef const double[::1] block = self.sources[k]()
        self.blocks[k] = block
        self.streams[k] = Stream(&block[0], &block[0] + block.shape[0])
        return 0


def recursion(const double[::1] arrivals, const double[:, ::1] services, vector[int64_t] buffers):
    cdef Py_ssize_t stations = services.shape[1], n = 0, m, j
    cdef int64_t ahead
    cdef double ready
    table = np.empty((arrivals.shape[0], stations + 1))
    cdef double[:, ::1] times = table

    with nogil:
        for m in range(arrivals.shape[0]):
            # Column j + 1 is the time of leaving the station whose buffer is buffers[j].
            ahead = n - buffers[0] - 1
            if ahead >= 0 and arrivals[m] < times[ahead, 1]:
                continue
            times[n, 0] = arrivals[m]
            for j in range(1, stations + 1):
                ready = max(times[n, j - 1], times[n - 1, j] if n > 0 else -INFINITY)
                if j < stations and n > buffers[j]:
                    ready = max(ready, times[n - buffers[j] - 1, j + 1])
                times[n, j] = ready + services[n, j - 1]
            n += 1
    return table[:n]
