"""A line's states and transitions in NumPy, shared by the peers and independent of tandemq."""

import numpy as np
import scipy.sparse

from benchmarks.instances import HIGH, LOW, PRICES


class Menu:
    """The prices worth quoting, with the rate of entry and of revenue at each."""

    def __init__(self, instance):
        # Of the prices that everyone accepts, only the highest can be the best.
        prices = np.array([price for price in PRICES if price >= LOW])
        self.rates = instance.arrival_rate * (HIGH - prices) / (HIGH - LOW)
        self.revenues = prices * self.rates
        # Revenue is concave in the rate, so each price is the best between two costs of entry.
        self._breaks = np.diff(self.revenues) / np.diff(self.rates)

    def best(self, entry_costs):
        """The best price's index, for each loss of bias that an entry would bring."""
        return np.searchsorted(self._breaks, entry_costs)

    def improve(self, bias):
        """The greedy policy's rate of entry in each state that sells, and its reward in all."""
        choice, revenue = self.greedy(bias), np.zeros(self.states)
        revenue[self.selling] = self.revenues[choice]
        return self.rates[choice], revenue


class Chain(Menu):
    """States are in C order, so the first `open` of them are those where station 1 has room."""

    def __init__(self, instance):
        super().__init__(instance)
        shape = instance.shape
        strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        self.states = instance.states
        self.arrival_step = strides[0]
        self.open = self.states - self.arrival_step
        self.selling = slice(self.open)

        # A service's step in the state's index, its rate, and the states in which it can happen.
        self.services = []
        for station, rate in enumerate(instance.service_rates):
            works = np.ones(shape, dtype=bool)
            np.moveaxis(works, station, 0)[0] = False
            step = -strides[station]
            if station + 1 < len(shape):
                np.moveaxis(works, station + 1, 0)[-1] = False
                step += strides[station + 1]
            self.services.append((step, float(rate), works.ravel()))
        self.service_rate = sum(rate * works for _, rate, works in self.services)

    def greedy(self, bias):
        """The best price's index in each open state."""
        return self.best(bias[: self.open] - bias[self.arrival_step :])

    def matrix(self, *, shift=0.0, border=0.0):
        return Matrix(self, shift=shift, border=border)

    def uniformised(self):
        """The discrete-time MDP with the same gain, as (columns, probabilities, rewards).

        The first two are indexed [state, price, transition] and padded with zero probabilities.
        """
        states = np.arange(self.states)
        is_open = (states < self.open)[:, None]
        steps = [step for step, _, _ in self.services] + [0, self.arrival_step]
        rates = np.zeros((self.states, len(self.rates), len(steps)))
        for slot, (_, rate, works) in enumerate(self.services):
            rates[:, :, slot] = (rate * works)[:, None]
        rates[:, :, -1] = is_open * self.rates
        leaving = rates.sum(axis=2)
        rates[:, :, -2] = leaving.max() - leaving
        columns = np.broadcast_to(states[:, None, None] + np.array(steps), rates.shape)
        return columns, rates / leaving.max(), is_open * self.revenues


class Matrix:
    """-Q, plus `shift` on the diagonal and `border` in the last column, as the CSR matrix `csr`.

    The pattern is built once, and `update` rewrites only what a policy changes.
    """

    def __init__(self, chain, *, shift=0.0, border=0.0):
        n, diagonal = chain.states, len(chain.services)
        states = np.arange(n, dtype=np.int32)
        # Rows are listed in the order of their columns.
        slots = [(states + step, -rate, works) for step, rate, works in chain.services]
        slots += [(states, 0.0, True), (states + chain.arrival_step, 0.0, states < chain.open)]
        if border:
            # Two rows have an entry in the last column already.
            slots.append((n - 1, border, (states != n - 1) & (states != chain.open - 1)))
        columns = np.empty((n, len(slots)), dtype=np.int32)
        present = np.empty((n, len(slots)), dtype=bool)
        for slot, (column, _, where) in enumerate(slots):
            columns[:, slot], present[:, slot] = column, where
        values = np.broadcast_to([value for _, value, _ in slots], present.shape)
        indptr = np.zeros(n + 1, dtype=np.int32)
        np.cumsum(sum(present.T, np.int32(0)), out=indptr[1:])
        self.csr = scipy.sparse.csr_matrix((values[present], columns[present], indptr), (n, n))

        diagonals = sum(present.T[:diagonal], indptr[:-1].astype(np.intp))
        self.csr.data[diagonals] = chain.service_rate + shift
        self.csr.data[diagonals[-1]] += border
        self._diagonals = diagonals[: chain.open]
        self._arrivals = self._diagonals + 1
        self._base = self.csr.data[self._diagonals]
        self._border = border

    def update(self, entry_rates):
        self.csr.data[self._diagonals] = self._base + entry_rates
        self.csr.data[self._arrivals] = -entry_rates
        self.csr.data[self._arrivals[-1]] += self._border
