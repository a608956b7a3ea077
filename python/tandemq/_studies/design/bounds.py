"""Bounds on the gain of designs that were not solved.

Let x be the customers who enter per unit time. Under any policy the revenue is at most R(x), the
least concave function above each price's pair of entry rate and revenue rate (Jensen's inequality).
The stations' capacity bounds x, and each job costs at least k. So no policy earns more than the
most of R(x) - k x, for x up to that capacity.

If a solved design y is a weighted mean of a design x and other solved designs z, then it earns at
least the same mean of their gains. So x earns at most what the plane through y and the z gives.
Larson, Leyffer, Palkar and Wild use such cuts to minimise convex functions of whole numbers.

The best planes are the upper facets of the convex hull of the solved designs and their gains. That
hull only proposes them: each cut's weights are checked in whole numbers, and its gains are bounds.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..._model.classes import MARKET_KEYS, customer_classes, schedule_of
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.grid import first_grid
from ..._model.prices.menu import Envelope, finite_menu, menu_of
from ..._model.prices.shortcuts import paces_and_shares, unknown_features
from ..._model.room import unlimited_stations
from .space import Listing, Space

_PIECES = 32  # Each cell of an interval's first grid is cut into this many.
_ROUNDING = 1e-13  # as a share of the revenue


class Ceiling:
    """The bound for the designs of one space. It never falls as a design grows."""

    def __init__(self, space: Space) -> None:
        self._space, model = space, space.model
        paces, shares = paces_and_shares(model)
        # The work that a customer brings to each station, counted in services.
        self._work = (np.array(shares) * model.service_rates / paces)[:, None]
        self._shares = np.array(shares)[:, None]
        # These bounds are for the line itself, which loses no job where its chain is cut off.
        # A delay cost or a promise can only lower what they bound.
        self._is_known = set(unknown_features(model)) <= {"unlimited room", *MARKET_KEYS}
        # Any number of jobs may give up in an unlimited queue.
        self._is_known &= not any(model.abandonment_rates[j] for j in unlimited_stations(model))
        self._offers = None if is_saturated(model) else _offers(model)

    def __call__(self, listing: Listing) -> Floats:
        space, model = self._space, self._space.model
        on_duty = space.on_duty(listing)
        # No model has a station that is never staffed.
        ceiling = np.where(on_duty.all(axis=0), math.inf, np.full(listing.shape[1], -math.inf))
        if not self._is_known:
            return ceiling
        rates, servers = space.values("service_rates", listing), space.values("servers", listing)
        leaving, job_cost = np.zeros(1), np.zeros(1)
        if any(model.abandonment_rates):
            leaves = np.array(model.abandonment_rates)
            held = servers + space.values("buffers", listing)
            leaving = leaves[leaves > 0] @ held[leaves > 0]
        else:
            job_cost = model.holding_costs @ (self._work / rates)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The work includes the repairs, which need nobody on duty.
            downtime = np.nan_to_num(np.divide(model.failure_rates, model.repair_rates))[:, None]
            servers = np.minimum(servers, on_duty * (1 + downtime))
            passed = rates * servers / self._work + leaving / self._shares
        flow = np.where(self._shares > 0, passed, math.inf).min(axis=0)
        if self._offers is None:
            bound = flow * (np.maximum(1 - model.job_cost - job_cost, 0) + _ROUNDING)
        else:
            revenues, entering = self._offers
            best = Envelope(revenues, entering).best(job_cost)
            flow = np.minimum(flow, entering[best])
            revenue = np.interp(flow, entering[::-1], revenues[::-1])
            bound = revenue * (1 + _ROUNDING) - job_cost * flow
        return np.asarray(np.minimum(bound, ceiling))


def _offers(model: Model) -> tuple[Floats, Floats]:
    """Return the corners of R, as revenue and entry rates, by falling entry rate down to 0.

    The classes' own functions are concave, so their sum takes their pieces in order of slope.
    """
    pieces = [-np.diff(_corners(each.model)) for each in customer_classes(model)]
    revenues, rates = np.concatenate(pieces, axis=1) * schedule_of(model).mean_demand
    order = np.argsort(-revenues / rates, kind="stable")
    return np.r_[0, revenues[order]].cumsum()[::-1], np.r_[0, rates[order]].cumsum()[::-1]


def _corners(model: Model) -> tuple[Floats, Floats]:
    """Do the same for one class, whose revenue is net of the cost of its jobs."""
    menu = finite_menu(model)
    if menu is None:  # no price in a cell is above its end, or has more customers than its start
        knots = first_grid(model)
        grid = menu_of(model, np.unique(np.linspace(knots[:-1], knots[1:], _PIECES + 1)))
        prices, rates = grid.prices[1:], grid.rates[:-1]
    else:
        prices, rates = menu.prices, menu.rates
    # Rounding may have upset the order of the rates.
    rates = np.maximum.accumulate(np.append(rates, 0.0)[::-1])[::-1]
    revenues = rates * np.append(prices - model.job_cost, 0.0)
    corners = Envelope(revenues, rates).kept
    corners = corners[np.diff(rates[corners], append=-1.0) < 0]
    return revenues[corners], rates[corners]


# A hull's facets multiply with its dimension, so in each it takes only so many points: the latest.
MOST_POINTS = {1: 4000, 2: 4000, 3: 2000, 4: 1000, 5: 500, 6: 200}
_EXACT = 2.0**28  # whole numbers under this size keep their sums of products with a design exact
_SUM_ROUNDING = 1e-14  # of a weighted sum, as a share of its terms
_BLOCK = 1 << 18  # This many products of a design and a plane are computed at a time.


class Cuts:
    """The cuts that bound one concave function. Its points must span a space of full dimension."""

    def __init__(self) -> None:
        self._points: list[list[int]] = []
        self._bounds: list[tuple[float, float]] = []
        self._used: set[tuple[int, ...]] = set()

    def add(self, point: list[int], lower: float, upper: float) -> None:
        self._points.append([*point, 1])
        self._bounds.append((lower, upper))

    def tighten(self, designs: NDArray[np.int32], bounds: Floats, threshold: float) -> None:
        """Lower the bounds that new cuts bring under the threshold. Designs are in columns."""
        left = np.flatnonzero(bounds > threshold)
        if not left.size or not (facets := self._new_facets()).size:
            return
        facets, weighers, volumes = _invert(np.array(self._points, float), facets)
        lower, upper = np.array(self._bounds).T
        planes = np.einsum("fij,fj->fi", weighers, upper[facets]) / volumes[:, None]
        places = np.ones((left.size, len(designs) + 1))
        places[:, :-1] = designs[:, left].T
        for vertex in np.unique(facets)[::-1]:
            own = np.flatnonzero((facets == vertex).any(axis=1))
            # Beyond a vertex, a design's bound is the highest of the planes that meet there.
            near, highest = _under_all(places, planes[own], threshold)
            if not near.size:
                continue
            chosen = own[highest]
            weights = np.einsum("ni,nij->nj", places[near], weighers[chosen])
            corners = facets[chosen]
            terms = weights * np.where(weights > 0, upper[corners], lower[corners])
            cut = (terms.sum(axis=1) + _SUM_ROUNDING * np.abs(terms).sum(axis=1)) / volumes[chosen]
            holds = ((weights > 0).sum(axis=1) == 1) & (cut <= threshold)
            bounds[left[near[holds]]] = cut[holds]
            left, places = np.delete(left, near[holds]), np.delete(places, near[holds], axis=0)

    def _new_facets(self) -> NDArray[np.intp]:
        """Return the indices of the points of each upper facet that has not yet been used."""
        from scipy.spatial import ConvexHull, QhullError

        size = len(self._points[0])
        first = max(len(self._points) - MOST_POINTS[size - 1], 0)
        lifted = np.array(self._points[first:], float)
        lifted[:, -1] = [upper for _, upper in self._bounds[first:]]
        lifted -= lifted.mean(axis=0)
        lifted /= np.abs(lifted).max(axis=0) + np.finfo(float).tiny
        new: list[tuple[int, ...]] = []
        if len(lifted) > size:
            with suppress(QhullError):  # the designs are then solved, which is only slower
                hull = ConvexHull(lifted, qhull_options="QJ Pp")
                upward = np.sort(hull.simplices[hull.equations[:, -2] > 0], axis=1) + first
                new = [each for each in map(tuple, upward.tolist()) if each not in self._used]
        self._used.update(new)
        return np.array(new, np.intp)


def _invert(points: Floats, facets: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Return the facets that are not flat, each with a matrix of whole numbers and a divisor.

    The two turn a design into the weights with which the facet's points make it up.
    """
    volumes = np.abs(np.rint(np.linalg.det(points[facets])))
    facets, volumes = facets[volumes > 0], volumes[volumes > 0]
    corners, scale = points[facets], volumes[:, None, None]
    weighers = np.rint(np.linalg.inv(corners) * scale)
    exact = (weighers @ corners == scale * np.eye(points.shape[1])) & (np.abs(weighers) < _EXACT)
    sound = exact.all(axis=(1, 2))
    return facets[sound], weighers[sound], volumes[sound]


def _under_all(
    places: Floats, planes: Floats, threshold: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the places at which no plane is above the threshold, and the highest plane at each."""
    found, highest = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
    count = max(_BLOCK // len(planes), 1)
    for start in range(0, len(places), count):
        heights = planes @ places[start : start + count].T
        under = np.flatnonzero(heights.max(axis=0) <= threshold)
        found.append(start + under)
        highest.append(heights[:, under].argmax(axis=0))
    return np.concatenate(found), np.concatenate(highest)
