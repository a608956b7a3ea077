"""A line with a schedule in plain NumPy, by matrix exponentials. For small lines."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from plain_rules import Rules, _put, _with_jobs


class SlotRules(Rules):
    """The rules while some servers are off duty, and customers come at another pace."""

    def __init__(self, model, on_duty, demand):
        super().__init__(model)
        self.on_duty, self.demand = on_duty, demand

    def arrival(self, state):
        arrival = super().arrival(state)
        return arrival._replace(rate=arrival.rate * self.demand)

    def at_work(self, state, j):
        """The services that go on, and those that are paused. The furthest along go on."""
        up = sorted((each for each in state.services[j] if not each.down), reverse=True)
        down = len(state.services[j]) - len(up)
        free = max(self.on_duty[j] - state.blocked[j] - down, 0)
        return up[:free], up[free:]

    def _changes(self, state):
        model = self.model
        for j, services in enumerate(state.services):
            working, paused = self.at_work(state, j)
            for service in working + [each for each in services if each.down]:
                yield from self._changes_of_service(state, j, service)
            patience = model.abandonment_rates[j]
            for service in paused:
                rest = list(services)
                rest.remove(service)
                without = state._replace(services=_put(state.services, j, tuple(rest)))
                yield patience, _with_jobs(without, j, -1), j
            waiting = state.jobs[j] - state.blocked[j] - len(services)
            yield patience * waiting, _with_jobs(state, j, -1), j
        if self._gaps is not None:
            yield self.demand * self._gaps[state.source][0], state._replace(source=state.source + 1)
        elif model.arrival_regimes is not None:
            for regime, rate in enumerate(model.arrival_regimes.switching[state.source]):
                if regime != state.source:
                    yield rate, state._replace(source=regime)


class Slot:
    """One slot's generator if nobody enters, and what the customers who come would change."""

    def __init__(self, rules, states, numbers):
        size, model = len(states), rules.model
        self.closed, self.entry = np.zeros((2, size, size))
        self.comers, self.supply = np.zeros((2, size))
        self.drops, self.working = np.zeros((2, size, rules.stations))
        for here, state in enumerate(states):
            rate, admitted, refused = rules.arrival(state)
            self.comers[here] = rate
            if rate:
                self.closed[here, numbers[refused]] += rate
                self.entry[here, numbers[admitted]] += rate
                self.entry[here, numbers[refused]] -= rate
            for rate, after, dropped_at, entering in rules.events(state):
                self.closed[here, numbers[after]] += rate
                self.supply[here] += rate * entering
                if dropped_at is not None:
                    self.drops[here, dropped_at] += rate
            self.working[here] = [len(rules.at_work(state, j)[0]) for j in range(rules.stations)]
        self.closed -= np.diag(self.closed.sum(axis=1))
        jobs = np.array([state.jobs for state in states])
        self.open = jobs[:, 0] < rules.capacities[0]
        self.costs = jobs @ model.holding_costs + self.drops @ model.drop_costs


class Clock:
    """A model's states and slots. A policy is the share of the customers who accept, and what they
    pay for each customer who comes, in arrays over the slots and `model.shape`.
    """

    def __init__(self, model):
        self.model, schedule = model, model.schedule
        self.lengths = np.array(schedule.lengths)
        self.on_duty = np.array(schedule.servers or [model.servers] * len(self.lengths))
        rules = [
            SlotRules(model, *slot) for slot in zip(self.on_duty, schedule.demand, strict=True)
        ]
        states = [rules[0].first_state()]
        numbers = {states[0]: 0}
        for state in states:  # the list grows as states are found
            for own in rules:
                rate, *ways = own.arrival(state)
                for after in [event.after for event in own.events(state)] + (ways if rate else []):
                    if after not in numbers:
                        numbers[after] = len(states)
                        states.append(after)
        self.slots = [Slot(own, states, numbers) for own in rules]
        self.jobs = np.array([state.jobs for state in states])
        self.blocked = np.array([state.blocked for state in states])
        down = np.array([[sum(s.down for s in at) for at in state.services] for state in states])
        counts = self.jobs - self.blocked + np.roll(self.blocked, 1, axis=1)
        if rules[0].saturated:
            counts[:, 0] = 0
        regime = [] if model.arrival_regimes is None else [[state.source for state in states]]
        self.index = (*counts.T, *down.T[np.array(model.failure_rates) > 0], *regime)

    def measures(self, accepting, paid):
        """The measures of an `Evaluation`, by name."""
        size, shape = len(self.jobs), (len(self.slots), *self.model.shape)
        accepting, paid = (
            np.nan_to_num(np.broadcast_to(part, shape)[(slice(None), *self.index)])
            * [slot.open for slot in self.slots]
            for part in (accepting, paid)
        )
        moves, stays, period = [], [], np.eye(size)
        for slot, length, share in zip(self.slots, self.lengths, accepting, strict=True):
            # The corner of this exponential is the integral of the generator's (Van Loan, 1978).
            both = np.zeros((2 * size, 2 * size))
            both[:size] = np.c_[(slot.closed + share[:, None] * slot.entry) * length, np.eye(size)]
            # SciPy's shortcut for triangular matrices loses half the digits, so the order is mixed.
            mixed = np.roll(expm(np.roll(both, 1, (0, 1))), -1, (0, 1))
            move, stay = np.hsplit(mixed[:size], 2)
            moves.append(move)
            stays.append(stay)
            period = period @ move
        law = np.linalg.solve((np.eye(size) - period + 1).T, np.ones(size))
        laws = []
        for move, stay in zip(moves, stays, strict=True):
            laws.append(law @ stay)
            law = law @ move

        def each(name):
            return np.array([getattr(slot, name) for slot in self.slots])

        def by_slot(values):
            return np.einsum("ks,ks...->k...", laws, values)

        times, comers = self.lengths / self.lengths.sum(), each("comers")
        flows = by_slot(comers * accepting + each("supply"))
        revenue = times @ by_slot(comers * paid + each("supply"))
        cost, offered = times @ by_slot(each("costs")), times @ by_slot(comers)
        stationary = np.zeros(shape)
        for own, time, law in zip(stationary, times, laws, strict=True):
            np.add.at(own, self.index, time * law)
        return {
            "gain": revenue - cost,
            "throughput": times @ flows,
            "blocking_probability": times @ by_slot(~each("open")),
            "loss_probability": times @ by_slot(comers * ~each("open")) / (offered or np.nan),
            "mean_jobs": times @ (laws @ self.jobs),
            "mean_blocked": times @ (laws @ self.blocked),
            "drop_rates": times @ by_slot(each("drops")),
            "utilization": times @ by_slot(each("working")) / (times @ self.on_duty),
            "slot_throughput": flows,
            "slot_mean_jobs": laws @ self.jobs,
            "stationary": stationary,
        }

    def informed_gain(self, accepting, margins, tol=1e-8):
        """The gain of the best price at each moment, from the optimality equation in time.

        `accepting` has the share who accept each price, and `margins` what each of them brings.
        Axes for the slot and the state may come before that of the prices.
        """
        shape = (len(self.slots), len(self.jobs), np.shape(margins)[-1])
        offers = np.broadcast_to(accepting, shape), np.broadcast_to(margins, shape)
        slots = list(zip(self.lengths, self.slots, *offers, strict=True))

        def change(_, values, slot, accepting, margins):
            worth = (slot.entry @ values)[:, None] + slot.comers[:, None] * margins
            best = (accepting * worth).max(axis=1) * slot.open
            return slot.closed @ values + best - slot.costs

        values = np.zeros(len(self.jobs))
        for _ in range(3000):
            start = values = values - values[0]
            for length, *slot in reversed(slots):
                run = solve_ivp(change, (0, length), values, args=slot, rtol=1e-10, atol=1e-8)
                values = run.y[:, -1]
            gains = (values - start) / self.lengths.sum()
            if np.ptp(gains) <= tol * abs(gains[0]):
                return gains.mean()
        raise AssertionError("the periods did not settle")
