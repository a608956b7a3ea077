# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False, freethreading_compatible=True
"""The line, event by event. Described in _simulator.pyi."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

include "clock.pxi"
include "streams.pxi"
include "regimes.pxi"
include "rules.pxi"
include "offers.pxi"
include "recursion.pxi"


cdef enum Rule:
    COMMUNICATION
    AFTER_SERVICE
    REPEAT
    DROP

RULES = {
    "communication": COMMUNICATION, "after_service": AFTER_SERVICE, "repeat": REPEAT, "drop": DROP
}

cdef enum:
    STEPS_BETWEEN_SIGNALS = 1 << 21
    MOST_QUARTERS = 400  # of a mean service, that count of the work left in one
    SEEN = 10  # the rows that `observe` gives beside the counts


cdef struct Totals:
    double jobs  # this and the next two are integrals over time
    double blocked
    double working  # summed as the times at which servers stop, less those at which they begin
    int64_t dropped
    int64_t failures
    int64_t stays  # that have ended


cdef struct Held:
    double job
    Py_ssize_t station  # on whose server it waits


cdef struct Station:
    int64_t servers  # on duty
    int64_t capacity
    int64_t jobs  # waiting, started or blocked
    int64_t started  # on a server that works or is down
    int64_t blocked
    int64_t down
    double since  # the totals of jobs and blocked jobs run up to this time
    Totals totals
    Py_ssize_t destination  # of the next job to finish, drawn early so that it need not wait
    double abandonment_rate
    Queue[double] waiting
    Queue[double] kept  # the work left in the first of those, whose servers went off duty
    Queue[Held] held  # the jobs that are blocked until this station has room, the longest first
    Stream services
    Stream routes
    Stream lifetimes
    Stream repairs
    # The next job abandons once the waiting jobs' rates, summed over time, use up `patience_left`.
    Stream patience
    double patience_left
    double impatience  # that sum of rates, at present
    size_t timer  # the slot of the abandonment in the agenda
    int64_t searched  # the last search for a ring that came here


cdef object as_array(vector[double]& values):
    return np.frombuffer((<char*>values.data())[:values.size() * sizeof(double)])


@cython.final
cdef class Line:
    cdef vector[Station] stations
    cdef Py_ssize_t last
    cdef Rule rule
    cdef Py_ssize_t claiming  # the stations before this one claim a place at the next to start
    cdef bint saturated
    cdef bint has_loops
    cdef bint may_tie  # whether two services may end at one instant, as exponential ones do not

    cdef vector[Offer] offers  # for each class, one a slot
    cdef list offered  # keeps alive what those point to
    cdef vector[Axis] axes
    cdef vector[int64_t] sums  # of the first entries of the state, as a rule reads it
    cdef Py_ssize_t regime_stride

    cdef bint has_market, is_plain
    cdef vector[CustomerClass] classes
    cdef Stream kinds  # of customer
    cdef bint quotes_times, has_time_table
    cdef const double[::1] time_table
    cdef vector[Axis] time_axes
    cdef Py_ssize_t time_regime_stride
    cdef vector[Queueing] queueing
    cdef double tie  # a factor on what a customer weighs, so that rounding decides no tie

    cdef bint has_schedule
    cdef vector[Slot] slots
    cdef Py_ssize_t slot
    cdef Time slot_end
    cdef double period_start, period
    cdef double gap  # what is left of the one under way, at a demand of 1
    cdef vector[double] marks  # the run's totals when this slot began

    cdef list supplies
    cdef Stream gaps, willingness, lots
    cdef Stream patience  # if all stations share one
    cdef size_t timer
    cdef vector[Regime] regimes
    cdef Spell spell

    cdef Agenda agenda
    cdef vector[pair[Py_ssize_t, double]] due  # the stations and jobs of this instant's endings
    cdef vector[Py_ssize_t] starting  # the stations at which this event starts a service
    cdef Py_ssize_t starts
    cdef Time now
    cdef int64_t steps, searches
    cdef vector[pair[Py_ssize_t, size_t]] ring  # stations, each with a place among its held jobs

    # A job is known by the time at which it entered the line. Each station takes them in order.
    cdef vector[double] times_in_line  # of the jobs that left during this call of `run`
    cdef bint keeps_times
    cdef double promised_time
    cdef vector[double] late_jobs
    cdef bint keeps_late_jobs

    cdef int64_t met, admitted, lost, left, late
    cdef double quoted_time  # to the last customer who found room
    cdef int64_t owed  # the jobs that a saturated line must still take in
    cdef double revenue, job_costs, full_time
    cdef double luck  # what customers' answers have added to the gain, beyond what was expected

    def __init__(
        self, stations, arrivals, blocking, offers, patience, lots, keeps_times=False, market=None
    ):
        self.supplies = []
        self.stations.resize(len(stations))  # with every field zero
        self.last = len(stations) - 1
        for j, station in enumerate(stations):
            self.set_station(j, station)
        self.rule = RULES[blocking]
        self.claiming = self.last if self.rule == COMMUNICATION else 0
        self.starting.resize(len(stations) + 3)
        self.sums.resize(4 * len(stations) + 2)
        self.slots.resize(1)
        self.classes.resize(1)
        self.promised_time = INFINITY
        if market is not None:
            self.set_market(market)
        self.quote(offers)
        self.keeps_times = keeps_times
        open_stream(&self.lots, lots, self.supplies)
        open_stream(&self.patience, patience, self.supplies)
        if is_open(&self.patience):
            self.timer = self.agenda.reserve()
        self.saturated = arrivals is None
        if self.saturated:
            while self.stations[0].jobs < self.stations[0].capacity:
                self.stations[0].jobs += 1
                self.stations[0].waiting.push(0)
                self.start(0)
                self.serve_started()
        else:
            self.set_arrivals(arrivals)

    cdef set_station(self, Py_ssize_t j, given):
        cdef Station* here = &self.stations[j]
        here.servers, here.capacity = given.servers, given.capacity
        open_stream(&here.services, given.services, self.supplies)
        self.may_tie |= callable(given.services)
        open_stream(&here.routes, given.routes, self.supplies)
        here.destination = <Py_ssize_t>draw(&here.routes) if is_open(&here.routes) else j + 1
        for outcome in here.routes.outcomes:
            self.has_loops |= outcome.value < j
        open_stream(&here.lifetimes, given.lifetimes, self.supplies)
        open_stream(&here.repairs, given.repairs, self.supplies)
        open_stream(&here.patience, given.patience, self.supplies)
        here.abandonment_rate = given.abandonment_rate
        if is_open(&here.patience):
            here.timer = self.agenda.reserve()
            here.patience_left = draw(&here.patience)

    cdef set_arrivals(self, given):
        open_stream(&self.gaps, given.gaps, self.supplies)
        open_stream(&self.willingness, given.willingness, self.supplies)
        self.axes, self.regime_stride = [axis._asdict() for axis in given.axes], given.regime_stride
        self.regimes.resize(len(given.regimes))
        for a, (rate, durations, successors) in enumerate(given.regimes):
            self.regimes[a].rate = rate
            open_stream(&self.regimes[a].durations, durations, self.supplies)
            open_stream(&self.regimes[a].successors, successors, self.supplies)
        if not self.regimes.empty():
            self.spell = Spell(0, draw(&self.regimes[0].durations))
        if self.has_schedule:
            self.gap = draw(&self.gaps)

    cdef set_market(self, given):
        self.has_market, self.promised_time = True, given.promised_time
        open_stream(&self.kinds, given.kinds, self.supplies)
        self.classes.resize(len(given.classes))
        for k, (job_cost, delay_cost, curve) in enumerate(given.classes):
            self.classes[k].job_cost, self.classes[k].delay_cost = job_cost, delay_cost
            if curve is not None:
                self.supplies.append(Curve(curve))
                curve = self.supplies[len(self.supplies) - 1]
                self.classes[k].curve = <PyObject*>curve
        self.has_schedule = len(given.slots) > 0
        self.marks.resize(3 + 2 * self.stations.size())
        self.slots.resize(max(len(given.slots), 1))
        for k, (length, demand, servers) in enumerate(given.slots):
            self.slots[k].length, self.slots[k].demand = length, demand
            self.slots[k].servers = servers
            self.slots[k].totals.resize(self.marks.size())
            self.period += length
        if self.has_schedule:
            self.slot_end, self.gap = Time(self.slots[0].length, 0), INFINITY
            for j in range(self.last + 1):
                self.stations[j].servers = self.slots[0].servers[j]
        if given.times is not None:
            self.set_times(given.times)

    cdef set_times(self, given):
        self.quotes_times, self.has_time_table = True, given.table is not None
        self.time_table, self.queueing, self.tie = given.table, given.queueing, given.tie
        self.time_axes = [axis._asdict() for axis in given.axes]
        self.time_regime_stride = given.regime_stride
        for k, (offset, stretch) in enumerate(given.by_slot):
            self.slots[k].offset, self.slots[k].stretch = offset, stretch

    def quote(self, offers):
        cdef const double[::1] prices, acceptance
        cdef Offer offer
        cdef dict choosers = {}
        self.offered = [offers, choosers]
        self.offers.clear()
        for prices, acceptance, rule in offers:
            offer = Offer(&prices[0], &acceptance[0], rule is None and len(prices) > 1, NULL, NULL)
            if callable(rule):
                offer.function = <PyObject*>rule
            elif rule is not None:
                chooser = choosers.get(id(rule)) or choosers.setdefault(id(rule), Chooser(rule))
                offer.chooser = <PyObject*>chooser
            self.offers.push_back(offer)
        self.is_plain = not self.has_market and offers[0][2] is None

    def run(self, int64_t amount):
        cdef double start = self.now.value
        cdef Py_ssize_t j, count = self.last + 1
        cdef Totals totals
        self.met = self.admitted = self.lost = self.left = self.late = 0
        self.revenue = self.full_time = 0
        self.times_in_line.clear()
        with nogil:
            if self.has_schedule:
                while amount > 0:
                    if not self.meet_within_slot():
                        amount -= self.slot == 0
            elif self.saturated:
                self.take_in(amount)
            else:
                self.meet(amount)
        if self.saturated:
            self.revenue = self.met = self.classes[0].admitted = self.admitted
            self.classes[0].revenue = self.revenue

        row = np.empty(5 + 6 * count + self.regimes.size())
        cdef double[::1] out = row
        for j in range(count):
            totals = self.take_totals(j)
            out[5 + j], out[5 + count + j] = totals.jobs, totals.blocked
            out[5 + 2 * count + j], out[5 + 3 * count + j] = totals.working, totals.dropped
            out[5 + 4 * count + j], out[5 + 5 * count + j] = totals.failures, totals.stays
        for j in range(<Py_ssize_t>self.regimes.size()):
            out[5 + 6 * count + j] = self.regimes[j].begun
            self.regimes[j].begun = 0
        out[0], out[1], out[2] = self.now.value - start, self.admitted, self.lost
        out[3], out[4] = self.revenue, self.full_time
        return np.append(row, self.take_market_totals()) if self.has_market else row

    cdef list take_market_totals(self):
        cdef size_t k
        cdef list totals = [self.met, self.left, self.late]
        for k in range(self.classes.size()):
            totals += [self.classes[k].admitted, self.classes[k].revenue]
            self.classes[k].admitted, self.classes[k].revenue = 0, 0
        for k in range(self.slots.size() if self.has_schedule else 0):
            totals.extend(self.slots[k].totals)
            self.slots[k].totals.assign(self.marks.size(), 0)
        self.marks.assign(self.marks.size(), 0)
        return totals

    def observe(
        self,
        Py_ssize_t samples,
        int64_t customers,
        const double[::1] holding_costs,
        const double[::1] drop_costs,
        const double[::1] service_rates,
        const int64_t[:, ::1] spans,
    ):
        counts_array = np.empty((spans.shape[0], samples), np.int32)
        seen_array = np.empty((SEEN, samples))
        cdef int[:, ::1] counts = counts_array
        cdef double[:, ::1] seen = seen_array
        cdef Py_ssize_t n, j
        cdef double start, cost, jobs
        cdef int64_t before_last
        cdef Totals totals
        self.keeps_late_jobs = True
        self.late_jobs.clear()
        with nogil:
            for n in range(samples):
                start = self.now.value
                self.revenue = self.luck = self.job_costs = cost = jobs = 0
                self.admitted = self.lost = 0
                self.meet(customers - 1)
                before_last = self.admitted
                self.meet(1)
                for j in range(self.last + 1):
                    totals = self.take_totals(j)
                    cost += holding_costs[j] * totals.jobs + drop_costs[j] * totals.dropped
                    jobs += totals.jobs
                seen[0, n] = self.revenue - self.luck - cost - self.job_costs
                seen[1, n], seen[2, n], seen[3, n] = self.now.value - start, self.now.value, jobs
                seen[4, n], seen[5, n] = self.admitted, self.lost
                seen[6, n], seen[7, n] = self.admitted - before_last, self.quoted_time
                seen[8, n] = self.slot
                seen[9, n] = (self.now.value - self.period_start) / (self.period or INFINITY)
                self.sum_state(True)
                if service_rates.shape[0]:
                    self.sum_work(&service_rates[0])
                for j in range(spans.shape[0]):
                    counts[j, n] = self.sums[spans[j, 1]] - self.sums[spans[j, 0]]
        self.keeps_late_jobs = False
        return counts_array, seen_array, as_array(self.late_jobs)

    def times(self):
        return as_array(self.times_in_line)

    cdef Totals take_totals(self, Py_ssize_t j) noexcept nogil:
        """Return station j's totals up to now, and begin new ones."""
        cdef Station* here = &self.stations[j]
        self.tally(j)
        # The servers at work stop for these totals, and begin again for the next.
        cdef double cut = self.now.value * (here.started - here.down)
        cdef Totals totals = here.totals
        here.totals = Totals(0, 0, -cut, 0, 0, 0)
        totals.working += cut
        return totals

    cdef int meet(self, int64_t customers) except -1 nogil:
        """Go on until this many more potential customers have come."""
        cdef double gap
        while self.has_schedule and customers > 0:
            customers -= self.meet_within_slot()
        while customers > 0:
            customers -= 1
            self.count_step()
            gap = draw(&self.gaps)
            if not self.regimes.empty():
                gap = pass_gap(self.regimes, &self.spell, &gap, 1, INFINITY)
            self.advance(later(self.now, gap))
            if self.is_plain:
                self.answer_plainly()
            else:
                self.answer()
        return 0

    cdef int meet_within_slot(self) except -1 nogil:
        """Go on to the next customer and return 1, or else to the next slot and return 0."""
        cdef double wait = INFINITY, demand = self.slots[self.slot].demand
        cdef double horizon = max(self.slot_end.value - self.now.value, 0.0)
        self.count_step()
        if not self.regimes.empty():
            wait = pass_gap(self.regimes, &self.spell, &self.gap, demand, horizon)
        elif demand > 0 and self.gap / demand <= horizon + self.slot_end.value * (SAME_INSTANT - 1):
            wait = self.gap / demand
        else:
            self.gap = max(self.gap - demand * horizon, 0.0)
        if wait == INFINITY:
            self.advance(self.slot_end)
            self.begin_next_slot()
            return 0
        self.advance(later(self.now, wait) if wait < horizon else self.slot_end)
        self.answer()
        self.gap = draw(&self.gaps)
        return 1

    cdef inline int advance(self, Time time) except -1 nogil:
        """Move the clock to this time, through every event that is due by then."""
        while True:
            if is_open(&self.patience):
                self.redraw_timer()
            if not self.is_due_by(time):
                break
            self.pass_next_instant(time)
        self.now = time
        return 0

    cdef inline int answer_plainly(self) except -1 nogil:
        """Do as `answer` does, but faster, for one price or an array and no market."""
        cdef double willingness = draw(&self.willingness)
        cdef const Offer* offer = self.offers.data()
        cdef Py_ssize_t entry = 0
        if self.stations[0].jobs == self.stations[0].capacity:
            self.lost += 1
            return 0
        if offer.is_array:
            entry = self.entry_in_array(self.axes.data(), self.regime_stride)
        if willingness < offer.acceptance[entry]:
            self.admitted += 1
            self.revenue += offer.prices[entry]
            self.join(0, self.now.value)
            self.serve_started()
        return 0

    cdef int answer(self) except -1 nogil:
        """Let a potential customer hear the offer, and enter if it suits."""
        cdef Py_ssize_t entry = 0, kind = 0
        cdef double price, chance, margin
        # Everyone draws, so that under one seed all policies meet the same customers.
        cdef double willingness = draw(&self.willingness)
        if is_open(&self.kinds):
            kind = <Py_ssize_t>draw(&self.kinds)
        self.met += 1
        if self.stations[0].jobs == self.stations[0].capacity:
            self.lost += 1
            return 0
        cdef CustomerClass* customers = &self.classes[kind]
        cdef const Offer* offer = &self.offers[kind * self.slots.size() + self.slot]
        if offer.is_array:
            entry = self.entry_in_array(self.axes.data(), self.regime_stride)
        elif offer.chooser != NULL:
            self.sum_state((<Chooser>offer.chooser).reach > self.last + 1)
            entry = (<Chooser>offer.chooser).choose(self.sums.data())
        price, chance = offer.prices[entry], offer.acceptance[entry]
        if offer.function != NULL:
            with gil:
                price, chance = (<object>offer.function)(self.jobs())
        cdef bint enters = willingness < chance
        if self.quotes_times:
            self.quoted_time = self.time_to_quote()
            if customers.curve != NULL and chance > 0:
                enters = (<Curve>customers.curve).accepts(
                    (price + customers.delay_cost * self.quoted_time) * self.tie,
                    willingness,
                    &chance,
                )
        if offer.chooser != NULL and chance > 0:
            margin = price - min(max((<Chooser>offer.chooser).cost, 0.0), price)
            self.luck += ((willingness < chance) - chance) * margin
        if enters:
            self.admitted += 1
            self.revenue += price
            if self.has_market:
                customers.admitted += 1
                customers.revenue += price
                self.job_costs += customers.job_cost
            self.join(0, self.now.value)
            self.serve_started()
        return 0

    cdef double time_to_quote(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double time = 0, ahead = 0, fluid = 0
        cdef const Queueing* here
        cdef const Axis* axes = self.time_axes.data()
        cdef const Station* line = self.stations.data()
        if self.has_time_table:
            time = self.time_table[self.entry_in_array(axes, self.time_regime_stride)]
            for j in range(self.last + 1):
                ahead = line[j].jobs - (0 if axes[j].top_counts_blocked else line[j].blocked)
                time += axes[j].beyond_top * max(ahead - axes[j].top, 0.0)
        else:
            for j in range(self.last + 1):
                here = &self.queueing[j]
                ahead = ahead * here.onward + line[j].jobs
                fluid = max(fluid, min(here.visits, 1.0) * wait_behind(here, ahead) + here.rest)
                time += here.visits * wait_behind(here, line[j].jobs)
            time = max(self.queueing[0].rest + time, fluid)
        return self.slots[self.slot].offset + self.slots[self.slot].stretch * time

    cdef int begin_next_slot(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef bint has_too_many = False
        cdef Station* here
        for j in range(self.last + 1):
            self.tally(j)
            here = &self.stations[j]
            self.mark(3 + j, here.totals.jobs)
            self.mark(
                4 + self.last + j, here.totals.working + self.now.value * (here.started - here.down)
            )
        self.mark(0, self.met)
        self.mark(1, self.admitted)
        self.mark(2, self.lost)
        self.slot = (self.slot + 1) % self.slots.size()
        if self.slot == 0:
            self.period_start = self.now.value
        self.slot_end = later(self.slot_end, self.slots[self.slot].length)
        for j in range(self.last + 1):
            here = &self.stations[j]
            here.servers = self.slots[self.slot].servers[j]
            has_too_many |= self.is_overstaffed(j) and here.started > here.down
        if has_too_many:
            self.send_home()
        for j in range(self.last + 1):
            self.start(j)
            while self.starts > 0:
                self.serve_started()
                self.start(j)
        return 0

    cdef inline void mark(self, Py_ssize_t k, double total) noexcept nogil:
        """Credit the present slot with what one of the run's totals has gained in it."""
        self.slots[self.slot].totals[k] += total - self.marks[k]
        self.marks[k] = total

    cdef inline bint is_overstaffed(self, Py_ssize_t j) noexcept nogil:
        return self.stations[j].started + self.stations[j].blocked > self.stations[j].servers

    cdef int send_home(self) except -1 nogil:
        """Stop the services for which no server is on duty, those of the latest jobs first.

        A server that is down, or that holds a blocked job, stays until that is over.
        """
        cdef vector[pair[double, size_t]] working
        cdef size_t slot
        cdef Event* event
        cdef double work
        for slot in range(self.agenda.slots()):
            event = &self.agenda.at(slot)
            if self.agenda.is_scheduled(slot) and event.kind in (ENDING, FAILURE):
                working.push_back(pair[double, size_t](event.job, slot))
        sort(working.begin(), working.end())
        while not working.empty():
            slot = working.back().second
            working.pop_back()
            event = &self.agenda.at(slot)
            if self.is_overstaffed(event.station):
                work = (event.time - self.now.value) + (event.remainder - self.now.remainder)
                self.stations[event.station].totals.working += self.now.value
                self.put_back(slot, work + (event.work_left if event.kind == FAILURE else 0))
        return 0

    cdef int put_back(self, size_t slot, double work) except -1 nogil:
        """Let the job of this event wait at the head of its queue, with so much work left."""
        cdef Station* here = &self.stations[self.agenda.at(slot).station]
        here.waiting.push_front(self.agenda.at(slot).job)
        here.kept.push_front(max(work, 0.0))
        here.started -= 1
        self.agenda.release(slot)
        return 0

    cdef tuple jobs(self):
        return tuple([self.stations[j].jobs for j in range(self.last + 1)])

    cdef void sum_state(self, bint is_whole) noexcept nogil:
        """Fill in `sums`, for the whole state or only for the jobs."""
        cdef Py_ssize_t j, count = self.last + 1
        cdef int64_t* sums = self.sums.data()
        cdef const Station* line = self.stations.data()
        cdef int64_t total = 0
        for j in range(count):
            total += line[j].jobs
            sums[j + 1] = total
        if is_whole:
            for j in range(count):
                total += line[j].blocked
                sums[count + j + 1] = total
            for j in range(count):
                total += line[j].down
                sums[2 * count + j + 1] = total
            sums[3 * count + 1] = total + self.spell.regime

    cdef void sum_work(self, const double* service_rates) noexcept nogil:
        """Go on with `sums`, over the work that each station's services have left to do."""
        cdef int64_t* sums = self.sums.data() + 3 * (self.last + 1) + 1
        cdef Py_ssize_t j
        cdef size_t slot
        cdef Event* event
        cdef double left
        for j in range(self.last + 1):
            sums[j + 1] = 0
        for slot in range(self.agenda.slots()):
            event = &self.agenda.at(slot)
            if self.agenda.is_scheduled(slot) and event.kind != ABANDONMENT:
                left = 0 if event.kind == REPAIR else event.time - self.now.value
                left += 0 if event.kind == ENDING else event.work_left
                left *= 4 * service_rates[event.station]
                if left > 0:
                    sums[event.station + 1] += <int64_t>min(left + 0.5, <double>MOST_QUARTERS) - 4
        for j in range(self.last + 1):
            sums[j + 1] += sums[j]

    cdef Py_ssize_t entry_in_array(self, const Axis* axes, Py_ssize_t regime_stride) noexcept nogil:
        """Return an array's present entry. Those at its edge hold for longer queues."""
        cdef Py_ssize_t j, entry = self.spell.regime * regime_stride
        cdef int64_t top, blocked = 0
        cdef Station* here
        for j in range(self.last + 1):
            here = &self.stations[j]
            entry += blocked * axes[j].stride + here.down * axes[j].down_stride
            blocked, top = here.blocked, axes[j].top
            if axes[j].top_counts_blocked:
                blocked = min(blocked, top)
                top -= blocked
            entry += min(here.jobs - here.blocked, top) * axes[j].stride
        return entry

    cdef int take_in(self, int64_t jobs) except -1 nogil:
        """Go on until this many more have entered a saturated line.

        Several may enter at one instant. Any too many are taken off the next call's number.
        """
        cdef Time never = Time(INFINITY, 0)
        while self.admitted < self.owed + jobs:
            if is_open(&self.patience):
                self.redraw_timer()
            self.pass_next_instant(never)
        self.owed += jobs - self.admitted
        return 0

    cdef inline int count_step(self) except -1 nogil:
        self.steps += 1
        if self.steps & (STEPS_BETWEEN_SIGNALS - 1) == 0:
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef inline bint is_due_by(self, Time time) noexcept nogil:
        """Return whether an event comes before this time, or at the same instant."""
        return self.agenda.first_time() <= time.value * SAME_INSTANT

    cdef inline int pass_next_instant(self, Time arrival) except -1 nogil:
        """Move the clock to the earliest event. If that ends a service, end all of its instant."""
        cdef size_t slot = self.agenda.first_slot()
        cdef Event* event = &self.agenda.at(slot)
        cdef Py_ssize_t j = self.agenda.first_station()
        cdef double job = event.job
        self.count_step()
        self.now = Time(event.time, event.remainder)
        if arrival.value <= self.now.value * SAME_INSTANT:
            self.now = arrival
        if event.kind != ENDING:
            return self.suffer(slot)
        if self.may_tie and self.agenda.second_time() <= self.now.value * SAME_INSTANT:
            self.agenda.release(slot)
            return self.finish_together(j, job)
        self.agenda.retire_first()
        self.finish(j, job)
        self.serve_started()
        self.agenda.settle()
        return 0

    cdef int finish_together(self, Py_ssize_t j, double job) except -1 nogil:
        """End one at j and the others that are due, downstream first to free their places."""
        cdef size_t slot
        cdef Event* event
        # With the sign changed, the job that entered first is the last in sorted order.
        self.due.push_back(pair[Py_ssize_t, double](j, -job))
        while self.is_due_by(self.now):
            self.count_step()
            slot = self.agenda.first_slot()
            event = &self.agenda.at(slot)
            if event.kind == ENDING:
                self.due.push_back(pair[Py_ssize_t, double](event.station, -event.job))
                self.agenda.release(slot)
            else:
                self.suffer(slot)
        sort(self.due.begin(), self.due.end())
        while not self.due.empty():
            self.finish(self.due.back().first, -self.due.back().second)
            self.serve_started()
            self.due.pop_back()
        return 0

    cdef inline int finish(self, Py_ssize_t j, double job) except -1 nogil:
        """End a service at station j, and move every job that can then move."""
        cdef Station* line = self.stations.data()
        cdef Py_ssize_t k = line[j].destination
        if is_open(&line[j].routes):
            line[j].destination = <Py_ssize_t>draw(&line[j].routes)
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
        if k > self.last:
            self.leave(job)
        elif not refused:
            self.join(k, job)
        elif self.rule == DROP:
            line[k].totals.dropped += 1
            self.leave(job)
        else:
            line[k].held.push(Held(job, j))
            line[j].blocked += 1
            if self.has_loops and line[j].held.size() and self.finds_ring(j, k):
                self.turn_ring()
            return 0
        return self.vacate(j)

    cdef inline int leave(self, double job) except -1 nogil:
        if self.keeps_times:
            self.times_in_line.push_back(self.now.value - job)
        return self.judge(job) if self.has_market else 0

    cdef int judge(self, double job) except -1 nogil:
        self.left += 1
        if self.now.value > (job + self.promised_time) * SAME_INSTANT:
            self.late += 1
            if self.keeps_late_jobs:
                self.late_jobs.push_back(job)
        return 0

    cdef inline int join(self, Py_ssize_t j, double job) except -1 nogil:
        """Add a job to station j, which has room."""
        self.tally(j)
        self.stations[j].jobs += 1
        self.stations[j].waiting.push(job)
        return self.start(j)

    cdef inline int vacate(self, Py_ssize_t j) except -1 nogil:
        """Take a job from station j. A blocked job takes its place, which opens another."""
        cdef Station* line = self.stations.data()
        cdef Held held
        while line[j].held.size():
            held = line[j].held.pop()
            line[j].waiting.push(held.job)
            self.start(j)
            j = held.station
            self.tally(j)
            line[j].blocked -= 1
        if self.saturated and j == 0:
            self.admitted += 1
            line[0].waiting.push(self.now.value)
        else:
            line[j].jobs -= 1
        self.start(j)
        if 0 < j <= self.claiming:
            self.start(j - 1)
        return 0

    cdef int finds_ring(self, Py_ssize_t j, Py_ssize_t k) except -1 nogil:
        """Return whether the job that was just blocked at j, bound for k, closes a ring.

        The search goes back from j through the jobs that wait for each station, those blocked
        longest first, until it finds one at k. It leaves the ring's jobs in `ring`.
        """
        cdef Station* line = self.stations.data()
        cdef size_t place = 0
        cdef Py_ssize_t before
        self.searches += 1
        self.ring.clear()
        while j != k:
            if place < line[j].held.size():
                before = line[j].held.at(place).station
                place += 1
                if line[before].searched != self.searches:
                    line[before].searched = self.searches
                    self.ring.push_back(pair[Py_ssize_t, size_t](j, place - 1))
                    j, place = before, 0
            elif self.ring.empty():
                return False
            else:
                j, place = self.ring.back().first, self.ring.back().second + 1
                self.ring.pop_back()
        self.ring.push_back(pair[Py_ssize_t, size_t](k, line[k].held.size() - 1))
        return True

    cdef int turn_ring(self) except -1 nogil:
        """Move each job of the ring to the end of the queue for which it is bound."""
        cdef Station* line = self.stations.data()
        cdef size_t step
        cdef Py_ssize_t j
        for step in range(self.ring.size()):
            j = self.ring[step].first
            self.tally(j)
            line[j].waiting.push(line[j].held.take(self.ring[step].second).job)
            line[j].blocked -= 1
            self.start(j)
        return 0

    cdef inline int start(self, Py_ssize_t j) except -1 nogil:
        """Start a service at station j if one can start. No event lets more than one.

        `serve_started` must follow. Leaving the work to it spares a branch that is hard to predict.
        """
        cdef Station* here = &self.stations[j]
        cdef int64_t most = min(here.jobs, here.servers) - here.blocked
        if j < self.claiming:
            most = min(most, here[1].capacity - here[1].jobs)
        cdef bint starts = here.started < most
        here.started += starts
        self.starting[self.starts] = j
        self.starts += starts
        if is_open(&here.patience):
            self.set_timer(j)
        return 0

    cdef inline int serve_started(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef Station* here
        cdef double work
        while self.starts > 0:
            self.starts -= 1
            j = self.starting[self.starts]
            self.stations[j].totals.working -= self.now.value
            here = &self.stations[j]
            work = here.kept.pop() if here.kept.size() else draw(&here.services)
            self.work_on(self.agenda.reserve(), j, here.waiting.pop(), work)
        return 0

    cdef inline int serve(self, Py_ssize_t j, double job) except -1 nogil:
        """Give a server at station j a fresh service to do."""
        cdef double work = draw(&self.stations[j].services)
        return self.work_on(self.agenda.reserve(), j, job, work)

    cdef inline int work_on(
        self, size_t slot, Py_ssize_t j, double job, double work
    ) except -1 nogil:
        """Let a server at station j do this much work, unless it fails first.

        Its time to failure is exponential, so it may be drawn anew for every stretch of work.
        """
        cdef Event* event = &self.agenda.at(slot)
        cdef double lifetime
        event.station, event.job, event.kind = j, job, ENDING
        if is_open(&self.stations[j].lifetimes):
            lifetime = draw(&self.stations[j].lifetimes)
            if lifetime < work:
                event.kind, event.work_left, work = FAILURE, work - lifetime, lifetime
        self.schedule(slot, work)
        return 0

    cdef inline void schedule(self, size_t slot, double wait) noexcept nogil:
        cdef Time time = later(self.now, wait)
        cdef Event* event = &self.agenda.at(slot)
        event.time, event.remainder = time.value, time.remainder
        self.agenda.schedule(slot)

    cdef int suffer(self, size_t slot) except -1 nogil:
        """Let a job abandon, or an outage begin or end."""
        cdef Event* event = &self.agenda.at(slot)
        cdef Py_ssize_t j = event.station
        cdef Station* here = &self.stations[j]
        if event.kind == ABANDONMENT:
            self.agenda.cancel(slot)
            return self.abandon(j)
        if event.kind == REPAIR:
            here.down -= 1
            if self.is_overstaffed(j):
                self.put_back(slot, event.work_left)
                return self.start(j)  # Nothing starts, but one more job may abandon.
            here.totals.working -= self.now.value
            return self.work_on(slot, j, event.job, event.work_left)
        here.totals.working += self.now.value
        here.down += 1
        here.totals.failures += 1
        event.kind = REPAIR
        self.schedule(slot, draw(&here.repairs))
        return 0

    cdef int abandon(self, Py_ssize_t j) except -1 nogil:
        cdef Station* here = &self.stations[j]
        if is_open(&here.patience):
            here.impatience, here.patience_left = 0, draw(&here.patience)
        self.tally(j)
        here.totals.dropped += 1
        here.totals.stays += 1
        cdef size_t place = <size_t>(draw(&self.lots) * here.waiting.size())
        if place < here.kept.size():
            here.kept.take(place)
        self.leave(here.waiting.take(place))
        self.vacate(j)
        return self.serve_started()

    cdef void set_timer(self, Py_ssize_t j) noexcept nogil:
        """Move station j's next abandonment to suit the number of jobs that now wait there."""
        cdef Station* here = &self.stations[j]
        cdef Event* event = &self.agenda.at(here.timer)
        cdef int64_t waiting = here.jobs - here.started - here.blocked
        cdef double wait, impatience = waiting * here.abandonment_rate
        if impatience == here.impatience:
            return
        if here.impatience > 0:
            wait = (event.time - self.now.value) + (event.remainder - self.now.remainder)
            here.patience_left = wait * here.impatience if wait > 0 else 0
        here.impatience = impatience
        if impatience > 0:
            event.station, event.kind = j, ABANDONMENT
            self.schedule(here.timer, here.patience_left / impatience)
        else:
            self.agenda.cancel(here.timer)

    cdef int redraw_timer(self) except -1 nogil:
        """Draw the next abandonment of the whole line anew, as exponential patience allows."""
        cdef Event* event = &self.agenda.at(self.timer)
        cdef double wait, impatience, shortest = INFINITY
        cdef Py_ssize_t j
        for j in range(self.last + 1):
            impatience = self.stations[j].waiting.size() * self.stations[j].abandonment_rate
            if impatience > 0:
                wait = draw(&self.patience) / impatience
                if wait < shortest:
                    shortest, event.station, event.kind = wait, j, ABANDONMENT
        if shortest < INFINITY:
            self.schedule(self.timer, shortest)
        else:
            self.agenda.cancel(self.timer)
        return 0

    cdef inline void tally(self, Py_ssize_t j) noexcept nogil:
        """Bring station j's totals of jobs up to now. Call it before its jobs change."""
        cdef Station* here = &self.stations[j]
        cdef double span = self.now.value - here.since
        here.since = self.now.value
        here.totals.jobs += span * here.jobs
        here.totals.blocked += span * here.blocked
        if j == 0 and here.jobs == here.capacity:
            self.full_time += span
