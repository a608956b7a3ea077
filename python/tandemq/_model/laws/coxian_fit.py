"""Fitting a Coxian distribution of few phases to a given time, by matching its spreads.

The spread of a time S at a rate r is 1 - E[min(S, X)] / E[S], where X is exponential with the rate
r / E[S]. It is the share of all work that lies beyond an exponential deadline, and is a form of the
Laplace transform. At a low rate it is r (1 + cv^2) / 2, which governs a queue with a long buffer.
At a high rate it tells how common the short times are, which governs a line with short buffers.

For each number of phases in turn, a few patterns of exits are fitted side by side, from fixed
starts, by damped least squares. The first number that comes close enough is taken. All
distributions here have the mean 1.

A candidate is a row of logarithms: of each phase's mean length, and then of each chance of going
onward. Where its pattern has no exit, that chance stays 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .base import Drawable, Floats
from .closed_forms import Discrete
from .coxian import Coxian, erlang

RATES = 2.0 ** np.arange(-7, 4)

# These are the edges of the integral's first cells, in multiples of the mean. The chance of a
# deadline beyond the last is negligible.
_EDGES = np.append(0.0, np.geomspace(1e-6, 30 / RATES[0], 400))
_CELL_ERROR = 1e-8
_NEGLIGIBLE = 1e-9
_MAX_CELLS = 20_000


def spreads(distribution: Drawable, mean: float) -> Floats:
    """Return the spread at each of the `RATES`."""
    if isinstance(distribution, Discrete):
        times, chances = distribution.atoms()
        return np.array([1 + chances @ np.expm1(-rate / mean * times) / rate for rate in RATES])
    # E[min(S, X)] is the integral of P(S > t) P(X > t). Simpson's rule sums it, and halves each
    # cell in which the tail is far from straight, which finds steps and kinks.
    at_edges = _tail_until_negligible(distribution, mean)
    edges = np.stack([_EDGES[: at_edges.size - 1], _EDGES[1 : at_edges.size]])
    tails = np.stack([at_edges[:-1], at_edges[1:]])
    total = np.zeros(RATES.size)
    while edges.size:
        middles, widths = edges.mean(axis=0), edges[1] - edges[0]
        at_middles = distribution.unchecked_tail(mean * middles)
        # Equal steps on both sides of the middle would pass for a straight line.
        bend = tails[0] - tails[1] if distribution.stepped else at_middles - tails.mean(axis=0)
        rough = (np.abs(bend) * widths > _CELL_ERROR) & (middles.size < _MAX_CELLS)
        for weight, points, tail in zip(
            (1, 1, 4), (*edges, middles), (*tails, at_middles), strict=True
        ):
            total += np.exp(-np.outer(RATES, points)) @ (weight / 6 * widths * tail * ~rough)
        edges = _halves(edges[:, rough], middles[rough])
        tails = _halves(tails[:, rough], at_middles[rough])
    return 1 - total


def _tail_until_negligible(distribution: Drawable, mean: float) -> Floats:
    """Return the tail at each of the `_EDGES`, up to the first where it is negligible.

    We stop there because SciPy integrates to find some tails, and that fails far out.
    """
    tail = np.empty(0)
    for block in np.array_split(_EDGES, 50):
        tail = np.append(tail, distribution.unchecked_tail(mean * block))
        if (tail < _NEGLIGIBLE).any():
            return tail[: np.argmax(tail < _NEGLIGIBLE) + 1]
    return tail


def _halves(ends: Floats, middles: Floats) -> Floats:
    return np.stack([np.append(ends[0], middles), np.append(middles, ends[1])])


# An error in a spread moves a line's gain by about the same share. But a spread below this counts
# relatively, so that the fit also keeps the variance, on which the wait in a long queue depends.
_SMALL_SPREAD = 0.1
# Distributions with similar rates are solved faster, so a penalty pulls the logarithms of the rates
# to their mean. Its weight is made of these shares of the tolerance and of the error that remains.
_PULL_OF_TOLERANCE, _PULL_OF_ERROR = 0.15, 0.04
# Every number of phases is tried up to `_EVERY_UP_TO`. Beyond, each is `_GROWTH` times the last.
_EVERY_UP_TO, _GROWTH = 12, 1.25
# The search ends once `_PATIENCE` numbers of phases in a row have not cut the error to the share
# `_PROGRESS`.
_PATIENCE, _PROGRESS = 4, 0.9
# Each pattern lists the phases after which the time may end early. -1 is the last phase but one.
_PATTERNS = ((), (-1,), (0,), (-2, -1), (0, -1), (-3, -2, -1), (0, -2, -1), (0, 1, -2, -1))
# In each start, an exit makes the later phases this many times as long.
_STRETCHES = (1.5, 6.0)
_STEPS, _LONGEST_STEP, _LEAST_DAMPING, _SETTLED = 60, 1.0, 1e-10, 1e-4
# Spreads are rounded to this many places, so that a change of the unit of time changes no fit.
_PLACES = 8


class _Fit(NamedTuple):
    """A fitted distribution of mean 1, with the largest error of its spreads."""

    law: Coxian
    error: float


def fit(spreads: Floats, most: int, tolerance: float) -> Coxian:
    """Return the fit with fewest phases, and then fewest exits, that is within the tolerance.

    If `most` phases cannot come so near, a simpler distribution is preferred to the nearest only if
    it is almost as near.
    """
    return _fit(tuple(spreads.round(_PLACES).tolist()), most, tolerance).law


@lru_cache(maxsize=256)
def _fit(spreads: tuple[float, ...], most: int, tolerance: float) -> _Fit:
    target = np.array(spreads)
    weights = np.maximum(1, _SMALL_SPREAD / target)
    fits: list[_Fit] = []
    best: list[float] = []  # the least error so far, after each size
    for phases in _sizes(target, weights, most, tolerance):
        error = float(np.abs(weights * (_erlang_spreads(phases) - target)).max())
        fits.append(_Fit(erlang(1.0, phases), error))
        if phases > 1 and error > tolerance / 2:
            fits += _fits_of_size(phases, target, weights, tolerance)
        best.append(min(found.error for found in fits))
        stalled = len(best) > _PATIENCE and best[-1] > _PROGRESS * best[-1 - _PATIENCE]
        if best[-1] <= tolerance or stalled:
            break
    good = tolerance if best[-1] <= tolerance else best[-1] + tolerance / 4
    return min((found for found in fits if found.error <= good), key=_complexity)


def _sizes(target: Floats, weights: Floats, most: int, tolerance: float) -> Iterator[int]:
    """Return the numbers of phases that are worth trying, up to `most`."""
    # No distribution of n phases has a smaller spread, at any rate, than the Erlang distribution of
    # n phases.
    phases = 1
    while phases < most and (weights * (_erlang_spreads(phases) - target)).max() > tolerance:
        phases += 1
    while phases < most:
        yield phases
        phases = phases + 1 if phases < _EVERY_UP_TO else int(phases * _GROWTH)
    yield most


def _complexity(found: _Fit) -> tuple[int, int, float]:
    rates, onward = found.law
    return len(rates), sum(chance < 1 for chance in onward), found.error


def _erlang_spreads(phases: int) -> Floats:
    return np.asarray(1 + np.expm1(-phases * np.log1p(RATES / phases)) / RATES)


def _fits_of_size(phases: int, target: Floats, weights: Floats, tolerance: float) -> Iterator[_Fit]:
    rows, free = _starts(phases)
    rows = _descend(rows, free, target, weights, tolerance)
    errors = np.abs(weights * (_spreads(rows)[0] - target)).max(axis=1)
    for row, error in zip(np.exp(rows), errors.tolist(), strict=True):
        law = Coxian(tuple((1 / row[:phases]).tolist()), tuple(row[phases:].tolist()))
        yield _Fit(law.with_mean(1.0), error)


def _starts(phases: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the starting candidates, and a mask of their entries that may change."""
    patterns = {tuple(sorted({at % (phases - 1) for at in pattern})) for pattern in _PATTERNS}
    rows, free = [], []
    for pattern in sorted(patterns):
        exits = np.isin(np.arange(phases - 1), pattern)
        for stretch in np.log(_STRETCHES):
            # Equal rates would stay equal, by symmetry, so the last phase starts a little longer.
            lengths = stretch * np.append(0, np.cumsum(exits))
            lengths[-1] += stretch / 4
            rows.append(np.append(lengths, np.where(exits, -stretch / 2, 0.0)))
            free.append(np.append(np.ones(phases, dtype=bool), exits))
    return np.array(rows), np.array(free)


def _descend(
    rows: Floats, free: NDArray[np.bool_], target: Floats, weights: Floats, tolerance: float
) -> Floats:
    """Improve each candidate by Levenberg-Marquardt steps, keeping every chance at most 1."""
    size = rows.shape[1]
    is_chance = np.arange(size) > size // 2
    centring = (np.eye(size) - 1 / (size // 2 + 1)) * np.outer(~is_chance, ~is_chance)
    damping = np.full(len(rows), 1e-3)
    going = np.arange(len(rows))
    for _ in range(_STEPS):
        now = rows[going]
        spreads, slopes = _spreads(now)
        errors, slopes = weights * (spreads - target), weights[:, None] * slopes
        pull = (_PULL_OF_TOLERANCE * tolerance) ** 2 + _PULL_OF_ERROR**2 * _squares(errors)
        gradient = np.einsum("cr,crp->cp", errors, slopes) + pull[:, None] * (now @ centring)
        moving = free[going] & ~(is_chance & (now == 0) & (gradient < 0))
        curvature = slopes.mT @ slopes + pull[:, None, None] * centring
        curvature *= moving[:, :, None] & moving[:, None, :]
        curvature += damping[going, None, None] * np.eye(size)
        step = np.linalg.solve(curvature, (gradient * moving)[..., None])[..., 0]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
        tried = np.where(is_chance, np.minimum(now - step, 0), now - step)
        before = _squares(errors) + pull * _squares(now @ centring)
        after = _squares(weights * (_spreads(tried)[0] - target)) + pull * _squares(
            tried @ centring
        )
        better = after < before
        rows[going[better]] = tried[better]
        damping[going] = np.maximum(damping[going] * np.where(better, 0.2, 8), _LEAST_DAMPING)
        going = going[np.abs(after - before) > _SETTLED * before]
        if not going.size:
            break
    return rows


def _squares(rows: Floats) -> Floats:
    return np.asarray((rows**2).sum(axis=1))


def _spreads(rows: Floats) -> tuple[Floats, Floats]:
    """Return each candidate's spreads at the mean 1, and their derivatives in its entries."""
    phases = rows.shape[1] // 2 + 1
    lengths = np.exp(rows[:, None, :phases])
    stays = lengths.copy()
    stays[..., 1:] *= np.exp(np.cumsum(rows[:, None, phases:], axis=-1))
    mean = stays.sum(axis=-1, keepdims=True)
    stays /= mean
    deadlines = RATES[:, None] * lengths / mean
    # `before` is the mean time spent in each phase before the deadline. `onward` sums that over the
    # phase and all later ones.
    before = stays * np.cumprod(1 / (1 + deadlines), axis=-1)
    onward = _sums_from(before)
    by_length = before - onward * deadlines / (1 + deadlines)
    slopes = np.concatenate([by_length, onward[..., 1:]], axis=-1)
    mean_slopes = np.concatenate([stays, _sums_from(stays)[..., 1:]], axis=-1)
    return 1 - onward[..., 0], by_length.sum(axis=-1, keepdims=True) * mean_slopes - slopes


def _sums_from(terms: Floats) -> Floats:
    return np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]
