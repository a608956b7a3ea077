# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: auto_pickle=False, freethreading_compatible=True
"""The line, event by event. Described in _simulator.pyi."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.algorithm cimport sort
from libcpp.deque cimport deque
from libcpp.pair cimport pair
from libcpp.queue cimport priority_queue
from libcpp.vector cimport vector

include "clock.pxi"
include "streams.pxi"
include "regimes.pxi"
include "rules.pxi"
include "recursion.pxi"


cdef enum Rule:
    COMMUNICATION
    AFTER_SERVICE
    REPEAT
    DROP

RULES = {
    "communication": COMMUNICATION, "after_service": AFTER_SERVICE, "repeat": REPEAT, "drop": DROP
}


cdef struct Totals:
    double jobs  # this and the next two are integrals over time
    double blocked
    double working  # summed as the times at which servers stop, less those at which they begin
    int64_t dropped
    int64_t failures
    int64_t stays  # that have ended


cdef struct Station:
    int64_t servers
    int64_t capacity
    int64_t stride  # of this station's jobs in a policy
    int64_t top  # the last entry of a policy along that axis, if the room is unlimited
    int64_t jobs  # waiting, started or blocked
    int64_t started  # on a server that works or is down
    int64_t blocked
    int64_t down
    double since  # the totals of jobs and blocked jobs run up to this time
    Totals totals
    Stream services
    Stream routes
    Stream lifetimes
    Stream repairs
    int64_t down_stride
    double abandonment_rate


@cython.final
cdef class Line:
    cdef vector[Station] stations
    cdef Py_ssize_t last
    cdef Rule rule
    cdef Py_ssize_t claiming  # the stations before this one claim a place at the next to start
    cdef bint saturated
    cdef bint has_mishaps  # whether a job may abandon or a server fail
    cdef const double[::1] prices
    cdef const double[::1] acceptance
    cdef Chooser chooser
    cdef object function
    cdef bint has_rule, has_function
    cdef vector[int64_t] sums  # of the first entries of the state, as a rule reads it
    cdef Py_ssize_t state  # the present entry of the policy, in the first regime
    cdef Py_ssize_t regime_stride
    cdef vector[Py_ssize_t] unlimited  # the stations whose queues may outgrow the policy

    cdef list supplies
    cdef Stream gaps, willingness, patience, lots
    cdef vector[Regime] regimes
    cdef Spell spell

    cdef priority_queue[Ending] endings
    cdef priority_queue[Outage] outages
    cdef vector[pair[Py_ssize_t, double]] due  # the stations and jobs of this instant's endings
    cdef Time now

    # A job is known by the time at which it entered the line. Each station takes them in order.
    cdef vector[deque[double]] waiting, held
    cdef vector[double] times_in_line  # of the jobs that left during this call of `run`

    cdef int64_t admitted, lost
    cdef int64_t owed  # the jobs that a saturated line must still take in
    cdef double revenue, full_time

    def __init__(self, stations, arrivals, blocking, prices, acceptance, patience, lots, rule=None):
        self.supplies = []
        self.waiting.resize(len(stations))
        self.held.resize(len(stations))
        for station in stations:
            self.add_station(station)
        self.last = len(stations) - 1
        self.rule = RULES[blocking]
        self.claiming = self.last if self.rule == COMMUNICATION else 0
        self.prices = prices
        self.acceptance = acceptance
        self.has_function = callable(rule)
        self.has_rule = rule is not None and not self.has_function
        self.function = rule
        self.chooser = Chooser(rule) if self.has_rule else None
        self.sums.resize(3 * len(stations) + 2)
        self.patience = open_stream(patience, self.supplies)
        self.lots = open_stream(lots, self.supplies)
        self.saturated = arrivals is None
        if self.saturated:
            while self.stations[0].jobs < self.stations[0].capacity:
                self.stations[0].jobs += 1
                self.waiting[0].push_back(0)
                self.start(0)
        else:
            self.set_arrivals(arrivals)

    cdef add_station(self, given):
        self.stations.resize(self.stations.size() + 1)  # with every field zero
        cdef Station* here = &self.stations.back()
        here.servers, here.capacity = given.servers, given.capacity
        here.stride, here.down_stride = given.stride, given.down_stride
        if given.top is not None:
            here.top = given.top
            self.unlimited.push_back(self.stations.size() - 1)
        here.abandonment_rate = given.abandonment_rate
        here.services = open_stream(given.services, self.supplies)
        here.routes = open_stream(given.routes, self.supplies)
        here.lifetimes = open_stream(given.lifetimes, self.supplies)
        here.repairs = open_stream(given.repairs, self.supplies)
        if here.abandonment_rate > 0 or is_open(&here.lifetimes):
            self.has_mishaps = True

    cdef set_arrivals(self, given):
        cdef Regime regime
        self.gaps = open_stream(given.gaps, self.supplies)
        self.willingness = open_stream(given.willingness, self.supplies)
        self.regime_stride = given.regime_stride
        for rate, durations, successors in given.regimes:
            regime.rate, regime.begun = rate, 0
            regime.durations = open_stream(durations, self.supplies)
            regime.successors = open_stream(successors, self.supplies)
            self.regimes.push_back(regime)
        if not self.regimes.empty():
            self.spell = Spell(0, draw(&self.regimes[0].durations))

    def run(self, int64_t customers):
        cdef double start = self.now.value, cut
        cdef Py_ssize_t j
        cdef Totals totals
        self.admitted = self.lost = 0
        self.revenue = self.full_time = 0
        self.times_in_line.clear()
        with nogil:
            if self.saturated:
                self.take_in(customers)
            else:
                self.meet(customers)

        stations, spells = [], []
        for j in range(self.last + 1):
            self.tally(j)
            # The servers at work stop for this call's totals, and begin again for the next's.
            cut = self.now.value * (self.stations[j].started - self.stations[j].down)
            totals, self.stations[j].totals = self.stations[j].totals, Totals(0, 0, -cut, 0, 0, 0)
            totals.working += cut
            counts = totals.dropped, totals.failures, totals.stays
            stations.append((totals.jobs, totals.blocked, totals.working, *counts))
        for j in range(<Py_ssize_t>self.regimes.size()):
            spells.append(self.regimes[j].begun)
            self.regimes[j].begun = 0
        row = [self.now.value - start, self.admitted, self.lost, self.revenue, self.full_time]
        for kind in zip(*stations):
            row += kind
        return row + spells

    def times(self):
        cdef Py_ssize_t size = self.times_in_line.size() * sizeof(double)
        return np.frombuffer((<char*>self.times_in_line.data())[:size])

    cdef int meet(self, int64_t customers) except -1 nogil:
        """Go on until this many more potential customers have come."""
        cdef double gap, willingness, price, chance
        cdef Time arrival
        cdef Py_ssize_t entry
        cdef Station* first = &self.stations[0]
        while customers > 0:
            customers -= 1
            gap = draw(&self.gaps)
            if not self.regimes.empty():
                gap = pass_gap(self.regimes, &self.spell, gap)
            arrival = later(self.now, gap)
            while True:
                while self.has_mishaps and self.mishap_before(arrival):
                    pass
                if not self.ends_by(arrival):
                    break
                self.finish_next_instant(arrival)
            self.now = arrival
            # Everyone draws, so that under one seed all policies meet the same customers.
            willingness = draw(&self.willingness)
            entry = self.state + self.spell.regime * self.regime_stride - self.beyond_policy()
            if first.jobs == first.capacity:
                self.lost += 1
                continue
            if self.has_rule:
                entry = self.by_rule()
            price, chance = self.prices[entry], self.acceptance[entry]
            if self.has_function:
                with gil:
                    price, chance = self.function(self.jobs())
            if willingness < chance:
                self.admitted += 1
                self.revenue += price
                self.join(0, self.now.value)
        return 0

    cdef tuple jobs(self):
        return tuple([self.stations[j].jobs for j in range(self.last + 1)])

    cdef Py_ssize_t by_rule(self) noexcept nogil:
        cdef Py_ssize_t j, count = self.last + 1
        cdef int64_t* sums = self.sums.data()
        for j in range(count):
            sums[j + 1] = sums[j] + self.stations[j].jobs
        if self.chooser.reach > count:
            for j in range(count):
                sums[count + j + 1] = sums[count + j] + self.stations[j].blocked
            for j in range(count):
                sums[2 * count + j + 1] = sums[2 * count + j] + self.stations[j].down
            sums[3 * count + 1] = sums[3 * count] + self.spell.regime
        return self.chooser.choose(sums)

    cdef inline Py_ssize_t beyond_policy(self) noexcept nogil:
        """How far the state lies past the policy's edge, whose prices hold for longer queues."""
        cdef Py_ssize_t entries = 0
        cdef size_t k
        cdef Station* here
        for k in range(self.unlimited.size()):
            here = &self.stations[self.unlimited[k]]
            entries += max(here.jobs - here.blocked - here.top, 0) * here.stride
        return entries

    cdef int take_in(self, int64_t jobs) except -1 nogil:
        """Go on until this many more have entered a saturated line.

        Several may enter at one instant. Any too many are taken off the next call's number.
        """
        cdef Time never = Time(INFINITY, 0)
        while self.admitted < self.owed + jobs:
            if not (self.has_mishaps and self.mishap_before(never)):
                self.finish_next_instant(never)
        self.owed += jobs - self.admitted
        self.revenue = self.admitted * self.prices[0]
        return 0

    cdef inline bint ends_by(self, Time time) noexcept nogil:
        """Whether a service ends before this time, or at the same instant."""
        return not self.endings.empty() and self.endings.top().time <= time.value * SAME_INSTANT

    cdef inline int finish_next_instant(self, Time arrival) except -1 nogil:
        """Move the clock to the earliest ending, and end every service of that instant."""
        cdef Py_ssize_t j = self.endings.top().station
        cdef double job = self.endings.top().entered
        self.now = Time(self.endings.top().time, self.endings.top().remainder)
        self.endings.pop()
        if arrival.value <= self.now.value * SAME_INSTANT:
            self.now = arrival
        if self.ends_by(self.now):
            return self.finish_together(j, job)
        return self.finish(j, job)

    cdef int finish_together(self, Py_ssize_t j, double job) except -1 nogil:
        """End one at j and the others that are due, downstream first to free their places."""
        # With the sign changed, the job that entered first is the last in sorted order.
        self.due.push_back(pair[Py_ssize_t, double](j, -job))
        while self.ends_by(self.now):
            j, job = self.endings.top().station, self.endings.top().entered
            self.due.push_back(pair[Py_ssize_t, double](j, -job))
            self.endings.pop()
        sort(self.due.begin(), self.due.end())
        while not self.due.empty():
            self.finish(self.due.back().first, -self.due.back().second)
            self.due.pop_back()
        return 0

    cdef inline int finish(self, Py_ssize_t j, double job) except -1 nogil:
        """End a service at station j, and move every job that can then move."""
        cdef Station* line = self.stations.data()
        cdef Py_ssize_t k = j + 1
        if is_open(&line[j].routes):
            k = <Py_ssize_t>draw(&line[j].routes)
            if k == j:
                return self.serve(j, job)
        # Under communication blocking the job claimed its place before it started.
        cdef bint refused = k <= self.last and line[k].jobs == line[k].capacity
        if refused and self.rule == REPEAT:
            return self.serve(j, job)
        self.tally(j)
        line[j].totals.working += self.now.value
        line[j].totals.stays += 1
        line[j].started -= 1
        self.state -= line[j].stride
        if k > self.last:
            self.times_in_line.push_back(self.now.value - job)
        elif not refused:
            self.join(k, job)
        elif self.rule == DROP:
            line[k].totals.dropped += 1
            self.times_in_line.push_back(self.now.value - job)
        else:
            self.held[j].push_back(job)
            self.state += line[k].stride
            line[j].blocked += 1
            return 0
        return self.vacate(j)

    cdef inline int join(self, Py_ssize_t j, double job) except -1 nogil:
        """Add a job to station j, which has room."""
        self.state += self.stations[j].stride
        self.tally(j)
        self.stations[j].jobs += 1
        self.waiting[j].push_back(job)
        return self.start(j)

    cdef inline int vacate(self, Py_ssize_t j) except -1 nogil:
        """Take a job from station j. A blocked job takes its place, which opens one upstream."""
        cdef Station* line = self.stations.data()
        while j > 0 and line[j - 1].blocked > 0:
            self.waiting[j].push_back(self.held[j - 1].front())
            self.held[j - 1].pop_front()
            self.start(j)
            j -= 1
            self.tally(j)
            line[j].blocked -= 1
        if self.saturated and j == 0:
            self.admitted += 1
            self.waiting[0].push_back(self.now.value)
        else:
            line[j].jobs -= 1
        self.start(j)
        if 0 < j <= self.claiming:
            self.start(j - 1)
        return 0

    cdef inline int start(self, Py_ssize_t j) except -1 nogil:
        """Start a service at station j if one can start. No event lets more than one."""
        cdef Station* here = &self.stations[j]
        cdef int64_t most = min(here.jobs, here.servers) - here.blocked
        if j < self.claiming:
            most = min(most, here[1].capacity - here[1].jobs)
        if here.started == most:
            return 0
        here.totals.working -= self.now.value
        here.started += 1
        cdef double job = self.waiting[j].front()
        self.waiting[j].pop_front()
        return self.serve(j, job)

    cdef int serve(self, Py_ssize_t j, double job) except -1 nogil:
        """Give a server at station j a fresh service to do."""
        cdef double work = draw(&self.stations[j].services)
        if is_open(&self.stations[j].lifetimes):
            return self.work_until_failure(j, job, work)
        return self.end_after(j, job, work)

    cdef int work_until_failure(self, Py_ssize_t j, double job, double work) except -1 nogil:
        """Let a server at station j do this much work, unless it fails first.

        Its time to failure is exponential, so it may be drawn anew for every stretch of work.
        """
        cdef double lifetime = draw(&self.stations[j].lifetimes)
        if lifetime >= work:
            return self.end_after(j, job, work)
        push_outage(self.outages, Outage(self.now.value + lifetime, work - lifetime, j, True, job))
        return 0

    cdef inline int end_after(self, Py_ssize_t j, double job, double work) except -1 nogil:
        cdef Time end = later(self.now, work)
        push_ending(self.endings, Ending(end.value, end.remainder, j, job))
        return 0

    cdef int mishap_before(self, Time arrival) except -1 nogil:
        """Let a job abandon, or an outage begin or end, if that comes next. Returns whether it did.

        These come at random instants, so they meet no other event.
        """
        cdef double until = arrival.value
        if not self.endings.empty():
            until = min(until, self.endings.top().time)
        if self.outages.empty() or self.outages.top().time > until:
            return self.abandon_before(until)
        if not self.abandon_before(self.outages.top().time):
            self.fail_or_resume()
        return True

    cdef int fail_or_resume(self) except -1 nogil:
        """Move the clock to the earliest beginning or end of an outage."""
        cdef Outage outage = self.outages.top()
        cdef Py_ssize_t j = outage.station
        cdef Station* here = &self.stations[j]
        cdef int64_t change = 1 if outage.begins else -1
        self.outages.pop()
        self.now = Time(outage.time, 0)
        here.totals.working += change * outage.time
        here.down += change
        self.state += change * here.down_stride
        if not outage.begins:
            return self.work_until_failure(j, outage.entered, outage.work_left)
        here.totals.failures += 1
        outage.time += draw(&here.repairs)
        outage.begins = False
        push_outage(self.outages, outage)
        return 0

    cdef int abandon_before(self, double until) except -1 nogil:
        """Let a job abandon, if one does so before this time. Returns whether it did.

        Patience is exponential, so it may be drawn anew after every event.
        """
        cdef double wait, shortest = INFINITY
        cdef int64_t waiting
        cdef Py_ssize_t j, first = 0
        cdef Station* line = self.stations.data()
        for j in range(self.last + 1):
            waiting = line[j].jobs - line[j].started - line[j].blocked
            if waiting > 0 and line[j].abandonment_rate > 0:
                wait = draw(&self.patience) / (waiting * line[j].abandonment_rate)
                if wait < shortest:
                    shortest, first = wait, j
        if self.now.value + shortest >= until:
            return False
        self.now = later(self.now, shortest)
        self.tally(first)
        line[first].totals.dropped += 1
        line[first].totals.stays += 1
        cdef deque[double]* queue = &self.waiting[first]
        j = <Py_ssize_t>(draw(&self.lots) * queue.size())
        self.times_in_line.push_back(self.now.value - queue[0][j])
        queue.erase(queue.begin() + j)
        self.state -= line[first].stride
        self.vacate(first)
        return True

    cdef inline void tally(self, Py_ssize_t j) noexcept nogil:
        """Bring station j's totals of jobs up to now. Call it before its jobs change."""
        cdef Station* here = &self.stations[j]
        cdef double span = self.now.value - here.since
        here.since = self.now.value
        here.totals.jobs += span * here.jobs
        here.totals.blocked += span * here.blocked
        if j == 0 and here.jobs == here.capacity:
            self.full_time += span
