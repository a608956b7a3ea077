"""Classes, job and delay costs and promises in plain NumPy and SciPy, on the line of plain.py.

A policy is a list with one entry a class: a price, a vector over the states, or a package's array.
"""

from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu, spsolve

from plain import Line, acceptance


class Class(NamedTuple):
    share: float
    menu: object
    demand: object  # what `acceptance` reads
    job_cost: float
    delay_cost: float


def classes_of(model):
    keys = model.to_dict()
    found = []
    for table in keys.get("classes", [keys]):
        share = table.get("share") or (
            table["arrival_rate"] / model.arrival_rate if "classes" in keys else 1
        )
        demand = SimpleNamespace(to_dict=table.copy)
        costs = (table.get(name, 0) for name in ("job_cost", "delay_cost"))
        found.append(Class(share, table.get("prices", [1]), demand, *costs))
    return found


class Market(Line):
    """`times` has the quoted time in each state, by default what a job adds to all jobs' times."""

    def __init__(self, model, times=None):
        super().__init__(model)
        self.classes, size = classes_of(model), len(self.states)
        self._closed = self._moves(np.zeros(size))
        self._entering = self._moves(self._demand * self.open) - self._closed
        if not any(each.delay_cost for each in self.classes):
            self.times = np.zeros(size)
        elif times is None:
            total = self.until_empty(self.jobs.sum(axis=1))
            self.times = total[self._admitted] - total[self._refused]
        else:
            self.times = self.vector(times)

    def until_empty(self, amounts):
        """The integral of an amount until the line is empty, from each state, if nobody comes."""
        busy, total = self.jobs.sum(axis=1) > 0, np.zeros(len(self.states))
        total[busy] = spsolve(-self._closed[busy][:, busy].tocsc(), amounts[busy])
        return total

    def _moves(self, sales):
        size = len(self.states)
        rows = np.r_[self._from, np.arange(size), np.arange(size)]
        columns = np.r_[self._to, self._admitted, self._refused]
        rates = np.r_[self._rate, sales, self._demand - sales] * (rows != columns)
        moves = sparse.csr_array((rates, (rows, columns)), shape=(size, size))
        return (moves - sparse.diags_array(moves.sum(axis=1))).tocsr()

    def _offer(self, each, price):
        """The share of all customers who enter in each state, and what each of them pays."""
        price = np.nan_to_num(self.vector(price))
        full = price + each.delay_cost * self.times
        return each.share * acceptance(
            each.demand, full * (1 - 1e-12 * bool(each.delay_cost))
        ), price

    def run(self, policy):
        offers = [self._offer(each, own) for each, own in zip(self.classes, policy, strict=True)]
        comers = self._demand * self.open
        flows = np.array([comers * share for share, _ in offers])
        paid = flows * [price for _, price in offers]
        costs = self.costs + [each.job_cost for each in self.classes] @ (flows + self._refills)
        rewards = paid.sum(axis=0) + self._refills - costs
        generator = self._moves(flows.sum(axis=0))
        factors = splu(sparse.hstack([np.ones((len(costs), 1)), -generator[:, 1:]], format="csc"))
        law, values = factors.solve(np.eye(1, len(costs))[0], "T"), factors.solve(rewards)
        throughput = law @ (flows.sum(axis=0) + self._refills)
        demand = law * self._demand
        return SimpleNamespace(
            gain=values[0],
            bias=np.r_[0, values[1:]],
            generator=generator,
            cost=law @ costs,
            throughput=throughput,
            class_throughput=flows @ law,
            class_revenue=paid @ law,
            mean_time=law @ self.jobs.sum(axis=1) / throughput if throughput > 1e-12 else np.nan,
            loss_probability=demand[~self.open].sum() / (demand.sum() or np.nan),
        )

    def best_gain(self, menus=None):
        """Policy iteration, for a policy that sees all and has no promise to keep."""
        menus = [np.array(menu, float) for menu in menus or [each.menu for each in self.classes]]
        offers = [
            np.array([self._offer(each, price)[0] for price in menu])
            for each, menu in zip(self.classes, menus, strict=True)
        ]
        states = np.arange(len(self.states))
        chosen = [np.full(states.size, menu.argmax()) for menu in menus]
        for _ in range(200):
            run = self.run([menu[at] for menu, at in zip(menus, chosen, strict=True)])
            worth, has_moved = run.bias[self._admitted] - run.bias[self._refused], False
            for each, menu, shares, at in zip(self.classes, menus, offers, chosen, strict=True):
                values = shares * (menu[:, None] - each.job_cost + worth)
                better = values.max(axis=0) > values[at, states] + 1e-12 * np.abs(values).max()
                at[better] = values.argmax(axis=0)[better]
                has_moved |= (better & self.open & (self._demand > 0)).any()
            if not has_moved:
                return run.gain
        raise AssertionError("policy iteration did not settle")

    def keeps(self, run):
        promise = self.model.promise
        return promise is None or not getattr(run, promise.kind) > promise.limit * (1 + 1e-9)

    def best_static_gain(self):
        runs = map(self.run, product(*(each.menu for each in self.classes)))
        return max((run.gain for run in runs if self.keeps(run)), default=-np.inf)

    def linear_program(self):
        """The most that a policy earns under the promise, if it sees all and may draw lots.

        The unknowns are the share of time in each state, and then that in which each class is
        quoted each price there.
        """
        size, comers, promise = len(self.states), self._demand * self.open, self.model.promise
        one, none = sparse.eye_array(size), sparse.csr_array((size, size))
        options = [(each, *self._offer(each, a)) for each in self.classes for a in each.menu]
        rows = [[self._closed.T, *(self._entering.T * share for _, share, _ in options)]]
        for each in self.classes:
            rows.append([-one, *(one if own is each else none for own, _, _ in options)])
        total = np.r_[np.ones(size), np.zeros(size * len(options))]
        rewards = [-self.costs, *(comers * s * (a - each.job_cost) for each, s, a in options)]
        if promise.kind == "mean_time":
            excess = [self.jobs.sum(axis=1), *(-promise.limit * comers * s for _, s, _ in options)]
        else:
            excess = [self._demand * (~self.open - promise.limit), np.zeros(size * len(options))]
        found = linprog(
            -np.concatenate(rewards),
            [np.concatenate(excess)],
            [0],
            sparse.vstack([sparse.block_array(rows), total[None]]),
            np.r_[np.zeros(size * len(rows)), 1],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return -found.fun if found.success else None
