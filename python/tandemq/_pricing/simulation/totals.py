"""The totals of a simulated run, by name, and the money and the promise that follow from them."""

from __future__ import annotations

import numpy as np

from ..._model.classes import customer_classes, schedule_of, slot_count
from ..._model.features import mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model


class Totals:
    """Rows of `Line.run`, or of the series recursion, split by name.

    The rows' own axes come last. Before them is an axis for the stations, regimes, classes or
    slots, where a total has one entry for each.
    """

    def __init__(self, model: Model, rows: Floats) -> None:
        self.model, columns = model, np.moveaxis(rows, -1, 0)
        regimes = len(model.arrival_regimes.rates) if model.arrival_regimes else 0
        overall, stations, self.spells, self._market = np.split(
            columns, np.cumsum([5, 6 * model.stations, regimes])
        )
        self.time, self.admitted, self.lost, self.revenue, self.full = overall
        self.jobs, self.blocked, self.working, self.dropped, self.failures, self.stays = np.split(
            stations, 6
        )
        self._classes = len(model.classes) if model.classes else 1

    @property
    def met(self) -> Floats:
        """The potential customers. Only a line with a market counts them."""
        return np.asarray(self._market[0])

    @property
    def class_admitted(self) -> Floats:
        return self._market[3::2][: self._classes] if self._market.size else self.admitted[None]

    @property
    def class_revenue(self) -> Floats:
        return self._market[4::2][: self._classes]

    @property
    def by_slot(self) -> list[Floats]:
        """Each slot's customers, admissions and losses, and its stations' jobs and work."""
        slots = self._market[3 + 2 * self._classes :]
        slots = slots.reshape(slot_count(self.model), -1, *slots.shape[1:])
        return [slots[:, 0], slots[:, 1], slots[:, 2], *np.split(slots[:, 3:], 2, axis=1)]

    @property
    def cost(self) -> Floats:
        model = self.model
        cost = np.tensordot(model.holding_costs, self.jobs, 1)
        cost = cost + np.tensordot(model.drop_costs, self.dropped, 1)
        job_costs = [each.model.job_cost for each in customer_classes(model)]
        return cost + np.tensordot(job_costs, self.class_admitted, 1) if any(job_costs) else cost

    @property
    def promised(self) -> tuple[Floats, Floats]:
        """The two totals whose ratio the promise limits: for a time, the share that is late."""
        model = self.model
        assert model.promise is not None
        if model.promise.kind == "mean_time":
            return self.jobs.sum(axis=0), self.admitted
        if model.promise.kind == "time":
            return self._market[2], self._market[1]
        rate = mean_arrival_rate(model) * schedule_of(model).mean_demand
        return self.lost, self.met if self._market.size else rate * self.time


def promised_limit(model: Model) -> float:
    """Return the most that the ratio of `Totals.promised` may be."""
    promise = model.promise
    assert promise is not None
    return promise.limit if promise.share is None else 1 - promise.share
