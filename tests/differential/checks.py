"""Each call of the package, judged against brute force."""

import math
import signal
from contextlib import ExitStack
from decimal import Decimal, localcontext
from itertools import combinations_with_replacement
from typing import NamedTuple
from unittest import mock

import numpy as np

import tandemq as tq
from differential.brute import DIGITS, Brute
from differential.cases import random_case, random_network_case
from tandemq._pricing.compare import dynamic_policy

TOL = 1e-9
SECONDS = 10  # of CPU, for one call
CALLS = ("solve", "evaluate", "compare", "static_sweep", "thresholds")
# An unproved answer is sorted by whether its guess was the best.
VERDICTS = ("right", "unproved", "unproved, missed", "refused", "failed", "silently wrong")

# Some seeds take the paths of a large line, or of a model for which no shortcut has been shown.
_AS_IF_LARGE = {
    "tandemq._pricing.static_search._SMALL_STATES": 0,
    "tandemq._pricing.static_search._BIAS_STATES": 0,
}
_NO_SHORTCUTS = {"tandemq._model.prices.shortcuts.unknown_features": lambda model: ["unknown"]}


class Verdict(NamedTuple):
    seed: int
    call: str
    verdict: str
    detail: str


class Wrong(Exception):
    pass


def judge(seed, *, network=False):
    """A verdict on each call for this seed's line, or its network."""
    checker, verdicts = Checker((random_network_case if network else random_case)(seed)), []
    with ExitStack() as stack:
        for name, value in {8: _AS_IF_LARGE, 9: _NO_SHORTCUTS}.get(seed % 10, {}).items():
            stack.enter_context(mock.patch(name, value))
        stack.callback(signal.signal, signal.SIGPROF, signal.signal(signal.SIGPROF, _too_slow))
        for call in CALLS:
            verdicts.append(Verdict(seed, call, *_verdict(checker, call)))
    return verdicts


def _verdict(checker, call):
    checker.missed.clear()
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        return getattr(checker, call)(), ". ".join(checker.missed)
    except Wrong as error:
        return "silently wrong", str(error)
    except (tq.ConvergenceError, tq.ModelError) as error:
        return "failed" if "disagree" in str(error) else "refused", str(error)
    except Exception as error:
        return "failed", repr(error)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _too_slow(*_):
    raise TimeoutError(f"no answer in {SECONDS} s")


def _require(name, value, low, high, slack=0.0):
    if not low - slack <= value <= high + slack:
        raise Wrong(f"{name}: {float(value)!r} is not between {float(low)!r} and {float(high)!r}")


class Checker:
    """Each check returns a verdict, or raises Wrong."""

    def __init__(self, case):
        self.case, self.model = case, case.model
        self.brute = brute = Brute(case.model, case.demand)
        self.options = {"method": case.method}
        self.missed = []  # what the call's choices lose, if they were not said to be the best
        laws = [*(case.model.service_times or []), case.model.interarrival_times]
        self.blind = any(law and len(law.coxian.rates) > 1 for law in laws)
        self.full_cost = brute.line.costs.max()
        self.revenue = (brute.prices * brute.rates(brute.prices)).max()
        # With costs, the manual promises a gain near 0 only to a share of these two.
        self.near_zero = TOL * max(self.revenue, self.full_cost) if self.full_cost else 0.0

    def _rounding(self, gain):
        """Of brute force, and of the entry rates, which are computed here by other formulas."""
        return 1e-12 * abs(gain) + 1e-14 * self.near_zero / TOL

    def _gain(self, name, found, truth):
        _require(name, found, truth, truth, 2 * TOL * abs(truth) + self.near_zero)

    def _bounded(self, name, found, bounds, truth):
        _require(f"the true {name}", truth, *bounds, self._rounding(truth))
        _require(name, found, *bounds)
        self._gain(name, found, truth)

    def _best(self, name, earned, best, proved):
        """Judge a choice by what it truly earns."""
        missed = earned < best - 2 * TOL * abs(best) - 1e-3 * self.near_zero
        if missed:
            shortfall = f"{name} earns {float(earned)!r}, but the best earns {float(best)!r}"
            if proved:
                raise Wrong(shortfall)
            self.missed.append(shortfall)
        return "right" if proved else "unproved, missed" if missed else "unproved"

    def solve(self):
        best = tq.solve(self.model, **self.options)
        self._dynamic(best.gain, best.gain_bounds, best.informed_gain, best.policy)
        return "right"

    def _dynamic(self, gain, bounds, informed_gain, policy):
        """Returns what the policy truly earns."""
        brute = self.brute
        informed = float(brute.dynamic_gain)
        _require("the true informed gain", informed, *bounds, self._rounding(informed))
        self._gain("informed_gain", informed_gain, informed)
        own = brute.exact_gain(np.nan_to_num(brute.line.vector(policy)))
        self._bounded("gain", gain, bounds, float(own))
        if not self.blind:
            self._bounded("gain", gain, bounds, informed)
        return own

    def evaluate(self):
        run, brute = tq.evaluate(self.model, self.case.policy, **self.options), self.brute
        line = brute.line
        policy = line.vector(self.case.policy)
        self._bounded("gain", run.gain, run.gain_bounds, float(brute.exact_gain(policy)))
        law = brute.laws(policy[None])[0]
        truths = {
            "throughput": law @ (brute.sales(policy) + line._refills),
            "cost": law @ line.costs,
            "blocking_probability": law[~line.open].sum(),
            "drop_rates": law @ line.drops,
            "utilization": law @ line.working / self.model.servers,
        }
        if (demand := law * line._demand).any():
            truths["loss_probability"] = demand[~line.open].sum() / demand.sum()
        if truths["throughput"] > 0:
            truths["mean_time"] = (law @ line.jobs).sum() / truths["throughput"]
        verdict = "right"
        for name, values in truths.items():
            rows = np.broadcast(getattr(run, name), values, run.errors[name])
            for found, truth, error in rows:
                _require(name, found, truth, truth, error + 1e-12 * truth + 1e-280)
                if abs(found - truth) > 1e-6 * truth + 1e-280:
                    verdict = "unproved"  # it has fewer than six digits, and its error says so
        return verdict

    def compare(self):
        return self._comparison(tq.compare(self.model, **self.options))

    def _comparison(self, row):
        brute = self.brute
        dynamic = informed = brute.dynamic_gain
        if self.blind:
            policy = dynamic_policy(row)
            dynamic = self._dynamic(
                row.dynamic_gain, row.dynamic_gain_bounds, row.informed_gain, policy
            )
        else:
            self._bounded("dynamic_gain", row.dynamic_gain, row.dynamic_gain_bounds, float(dynamic))
        self._not_above_dynamic("static_gain", row.static_gain, row)
        simple, static = brute.exact_gain(row.simple_price), brute.exact_gain(row.static_price)
        best = max(static, brute.exact_gain(brute.static_price))
        least = max(self.revenue, float(informed))
        _require("upper_bound", row.upper_bound, least * (1 - 1e-10), math.inf)
        self._gain("simple_gain", row.simple_gain, float(simple))
        self._gain("static_gain", row.static_gain, float(static))
        slack = self._rounding(float(best))
        for gain in (static, best):
            _require("a true static gain", float(gain), *row.static_gain_bounds, slack)
        verdict = self._best("static_price", float(static), float(best), row.static_proved)
        # The best policy that does not see the phases earns something between these two.
        for gain in {dynamic, informed}:
            self._gap(row, "simple", simple, gain)
            self._gap(row, "static", best if row.static_proved else static, gain)
        if row.static_gap_resolved and 0 < row.static_gap < math.inf:
            own = float((dynamic - static) / abs(dynamic))
            _require("static_gap", row.static_gap, 0.9 * own, 1.1 * own, 1e-12 * brute.interval)
        return verdict

    def _not_above_dynamic(self, name, gain, row):
        _require(name, gain, -math.inf, row.dynamic_gain, 2 * TOL * abs(gain) + self.near_zero)

    def _gap(self, row, kind, gain, dynamic):
        with localcontext(prec=DIGITS):
            loss = dynamic - gain if dynamic - gain > Decimal("1e-300") else 0
            truth = float(loss / abs(dynamic)) if dynamic else math.inf if loss else 0.0
        low, high = getattr(row, f"{kind}_gap_bounds")
        slack = 1e-11 * truth if truth < math.inf else 0.0
        if self.brute.interval and dynamic:  # brute force has its prices only from float64
            slack += self._rounding(float(dynamic)) / abs(float(dynamic))
        _require(f"the true {kind}_gap", truth, low, high, slack)
        if getattr(row, f"{kind}_gap_resolved"):
            _require(f"{kind}_gap", getattr(row, f"{kind}_gap"), low, high)

    def static_sweep(self):
        sweep, brute = tq.static_sweep(self.model, **self.options), self.brute
        truths = brute.static_gains(sweep.prices)
        for price, found, truth in zip(sweep.prices, sweep.gains, truths, strict=True):
            self._gain(f"the gain of {price}", found, truth)
        own, best = brute.static_gains([sweep.best_price, brute.static_price])
        self._gain("best_gain", sweep.best_gain, own)
        return self._best("best_price", own, best, sweep.proved)

    def thresholds(self):
        """A menu's rules are listed in full if they are few or were said to be ruled out."""
        row, brute = tq.compare(self.model, thresholds=True, **self.options), self.brute
        closing, sizes = self.case.demand.closing, range(sum(self.model.capacities) + 1)
        prices = some = brute.prices
        if brute.interval or (prices.size > 12 and not row.two_prices.exhaustive):
            corners = np.intersect1d(prices, self.case.demand.corners)
            some = np.r_[prices[:: 1 + prices.size // 5], corners, prices[-1], brute.static_price]
        kinds = {
            "cutoff": [(a, closing) for a in np.union1d(prices[:: 1 + 15 * brute.interval], some)],
            "two_prices": list(combinations_with_replacement(np.unique(some), 2)),
        }
        if self.blind:  # the rules may have led to a better dynamic policy
            self._comparison(row)
        verdicts = []
        for name, pairs in kinds.items():
            rule = getattr(row, name)
            busy = closing if rule.busy_price is None else rule.busy_price
            own = brute.rule_gains([(rule.price, busy, rule.threshold)])[0]
            self._gain(f"{name}.gain", rule.gain, own)
            if rule.busy_price is not None or brute.rates(prices[-1]) == 0:
                self._not_above_dynamic(f"{name}.gain", rule.gain, row)
            rules = np.array([(*pair, size) for pair in pairs for size in sizes])
            parts = np.array_split(rules, 1 + len(rules) // 2000)
            best = max(brute.rule_gains(part).max() for part in parts)
            verdicts.append(self._best(name, own, best, rule.exhaustive))
        return max(verdicts, key=VERDICTS.index)
