"""The ways to price that a report sets side by side, and the one that it recommends."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.errors import TooLargeError
from ..._base.progress import report_stage
from ..._model import room
from ..._model.classes import customer_classes
from ..._model.labels import quote
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval, stated_prices
from ..._model.prices.policy import carries, require_carried, with_carried_prices
from ..._model.prices.ranges import Row, clock_rows
from ..._pricing.check import MATTERS, checking, lead, measured, needs_check
from ..._pricing.compare import Comparison, dynamic_policy, policies_in, run_comparison
from ..._pricing.doubts import about_lead, one_price
from ..._pricing.estimation import answers
from ..._pricing.estimation.prices import best_price, policy_of_rows
from ..._pricing.estimation.runs import Effort
from ..._pricing.exact.engine import Options
from ..._pricing.exact.evaluate import Evaluation, evaluate
from ..._pricing.exact.promise import PromiseError
from ..._pricing.exact.truncation import Use, truncating, with_tails
from ..._pricing.price_list import (
    PriceList,
    is_carried,
    list_of,
    multiples_beside,
    rounded_list,
    rows_of,
    rows_of_rule,
    shorten,
    with_round_prices,
)
from ..._pricing.simulation.run import Simulation
from ..._pricing.verdict import NEARLY, is_broken
from .ranges import Samples, draw_samples

Run: TypeAlias = Evaluation | Simulation

_NO_BETTER = 1e-3  # A lead of less than this share of the gain is too little to change a price for.
# Advice is too risky if, in this share of the samples, it loses this share of the gain to its
# rival.
_RISK, _LOSS = 0.025, 0.005
_ROUGH_TOL = 1e-4
_NAMES = {
    "one_price": "its single price",
    "clock_prices": "its prices by the clock",
    "two_prices": "its rule of two prices",
    "price_list": "its short list",
}


class Choices(NamedTuple):
    """The ways to price, as they fare on the user's own line.

    Attributes:
        comparison: The solver's comparison.
        lists: "current_price" if one was given and the line carries it, "one_price", under a
            schedule "clock_prices", "two_prices" and "price_list". Some may break the promise.
        runs: The measures of each, and of "dynamic". They are simulated if the solver used a
            stand-in.
        effort: That of the runs, if they are simulated.
        sampled: What each earns on each line that the data might have given, if there is data.
        recommended: The name of the list to use.
        passed_over: The name of a list that earns more, but is too risky.
        cautions: What the check did not bear out, and loads that are too near to capacity.
    """

    comparison: Comparison
    lists: dict[str, PriceList]
    runs: dict[str, Run]
    effort: Effort | None
    sampled: dict[str, Floats]
    current_price: Any
    recommended: str = "one_price"
    passed_over: str | None = None
    cautions: tuple[str, ...] = ()

    @property
    def gains(self) -> dict[str, float]:
        return {name: run.gain for name, run in self.runs.items()}

    @property
    def broken(self) -> set[str]:
        """The ways to price that break the promise."""
        return {name for name, run in self.runs.items() if is_broken(run)}

    @property
    def rival(self) -> str:
        """The way to price that the others are measured against."""
        return "current_price" if "current_price" in self.lists else "one_price"

    def noise(self, name: str, other: str) -> float:
        """Return the error in the difference of two gains."""
        first, second = self.runs[name], self.runs[other]
        if isinstance(first, Simulation) and isinstance(second, Simulation):
            return lead(first, second).error
        return 0.0


def allowing(model: Model, current_price: Any, step: float | None) -> Model:
    """With today's price and the round ones among its prices, so that its best policy is best."""
    if model.classes is not None:
        today = [None] * len(model.classes) if current_price is None else current_price.values()
        classes = [
            vars(given)
            | {
                "prices": allowing(
                    own, price, step if len(set(stated_prices(own))) > 1 else None
                ).prices
            }
            for given, (_, own, _), price in zip(
                model.classes, customer_classes(model), today, strict=True
            )
        ]
        return model.replace(classes=classes)
    given = list(stated_prices(model))
    prices = np.array(given + ([] if current_price is None else [current_price]))
    if step is not None:
        prices = np.append(prices, multiples_beside(model, prices, step))
    if isinstance(model.prices, PriceInterval):
        return model.replace(prices=PriceInterval(float(prices.min()), float(prices.max())))
    return model if np.isin(prices, given).all() else model.replace(prices=np.unique(prices))


def find_choices(
    model: Model, current_price: Any, step: float | None, rows: int, options: Options
) -> Choices:
    report_stage("comparing ways to price")
    model = _truncated(model, current_price, options)
    if options.method == "auto" and model.stand_ins and room.is_seen_to_overload(model):
        raise TooLargeError("a stand-in for the times overloads at prices that the line may carry.")
    searching = rough(options) if needs_check(model) else options
    row = run_comparison(model, True, *searching, keep_policy=True)
    samples = draw_samples(model)
    lists, cautions = _lists(row, current_price, step, rows, samples, options)
    policies: dict[str, Any] = {name: _policy(each) for name, each in lists.items()}
    if _is_stable(model, best := dynamic_policy(row)):
        policies["dynamic"] = best
    solved = {name: each.gain for name, each in lists.items()}

    report_stage("finding the loads")
    runs: dict[str, Run] = {}
    if not model.stand_ins:
        exact = {
            name: evaluate(model, each, **options._asdict()) for name, each in policies.items()
        }
        uses = [Use(policies[n], False, run.stationary, 1e-9) for n, run in exact.items()]
        model = with_tails(model, uses, options.threads)
        runs.update(exact)
    kept = [name for name in _NAMES if name in lists and not is_broken(lists[name])]
    effort, favourite = None, _simplest({name: solved[name] for name in kept or ["price_list"]})
    if needs_check(model):
        report_stage("simulating the line as it is")
        effort = checking(options.threads)
        advised = policies[favourite]
        single = _best_single(lists["one_price"], samples, options, effort)
        lists["one_price"], policies["one_price"] = single, _policy(single)
        runs = {}
        for name, each in (policies | {"advised": advised}).items():
            alike = (runs[known] for known in runs if policies[known] is each)
            with suppress(room.OverloadError):
                runs[name] = next(alike, None) or measured(model, each, effort)
        if current_price is not None and "current_price" in lists.keys() - runs.keys():
            cautions += (_overloads_today(model, current_price),)
        lists = {name: each for name, each in lists.items() if name in runs}
        if isinstance(refuted := runs.pop("advised", None), Simulation):
            cautions += _refutation(_NAMES[favourite], refuted, runs, lists)

    sampled = samples.gains(model, {k: policies[k] for k in runs}, options) if samples else {}
    # The solver shows how the gains scatter, and the runs show where they lie.
    sampled = {name: gains + runs[name].gain for name, gains in sampled.items()}
    choices = Choices(replace(row, model=model), lists, runs, effort, sampled, current_price)
    choices = _recommend(choices)
    return choices._replace(cautions=cautions + _near_capacity(choices, samples))


def simulate_choices(
    model: Model, current_price: Any, step: float | None, rows: int, effort: Effort
) -> Choices:
    """Do the same for a line that the solver cannot take."""
    report_stage("comparing ways to price")
    row = answers.compare(model, ("two_prices",), effort.part(0.5), with_simple=False)
    samples, short = draw_samples(model), answers.shorten(row, step, rows, effort.part(0.4))
    wanted = {"one_price": [Row({}, _safe_price(row, samples))]}
    if row.clock_prices is not None:
        wanted["clock_prices"] = clock_rows(model, row.clock_prices)
    if row.two_prices is not None:
        wanted["two_prices"] = rows_of_rule(row.two_prices)
    lists, cautions = dict[str, answers.EstimatedList](), tuple[str, ...]()
    if current_price is not None:
        try:
            lists["current_price"] = answers.list_of(
                row, [Row({}, current_price)], None, effort.part(0.2)
            )
        except room.OverloadError:
            cautions = (_overloads_today(model, current_price),)
    for name, each in wanted.items():
        each = answers.rounded(model, each, short.step, effort.part(0.1))
        lists[name] = answers.list_of(row, each, short.step, effort.part(0.2))
    lists["price_list"] = short
    runs: dict[str, Run] = {name: each._run for name, each in lists.items()}
    runs["dynamic"] = row._run
    policies = {name: policy_of_rows(model, rows_of(each)) for name, each in lists.items()}
    sampled = (
        samples.gains(model, policies | {"dynamic": row.policy}, effort.part(0.5).rough(3))
        if samples
        else {}
    )
    sampled = {name: gains + runs[name].gain for name, gains in sampled.items()}
    choices = _recommend(Choices(row, {**lists}, runs, effort, sampled, current_price))
    return choices._replace(cautions=cautions + _near_capacity(choices, samples))


def rough(options: Options) -> Options:
    """Return options for a solve whose result only guides a choice."""
    return options._replace(tol=max(options.tol, _ROUGH_TOL))


def _truncated(model: Model, current_price: Any, options: Options) -> Model:
    """Return the model with one truncation for all the ways to price."""
    if not room.needs_truncation(model):
        return model

    def uses(row: Comparison) -> list[Use]:
        is_run = current_price is not None and carries(row.model, current_price)
        today = [Use(current_price or 0.0, is_chosen=True)] if is_run else []
        return policies_in(row, simple=False) + today

    def compare(cut: Model) -> Comparison:
        return run_comparison(cut, False, *rough(options), keep_policy=True)

    return truncating(model, compare, uses, options.tol, options.threads)[1]


def _lists(
    row: Comparison,
    current_price: Any,
    step: float | None,
    rows: int,
    samples: Samples | None,
    options: Options,
) -> tuple[dict[str, PriceList], tuple[str, ...]]:
    """Return the lists, and a caution if the line cannot carry today's price."""
    model, best, rule = row.model, row.dynamic_gain, row.two_prices
    assert rule is not None
    short = shorten(model, dynamic_policy(row), best, step, rows, options, row)
    lists, cautions = {}, list[str]()
    if current_price is not None and carries(model, current_price):
        lists["current_price"] = rounded_list(
            model, [Row({}, current_price)], 0, best, None, options
        )
    elif current_price is not None:
        cautions.append(_overloads_today(model, current_price))
    price = _safe_price(row, samples)
    lists["one_price"] = rounded_list(
        model, [Row({}, price)], row.static_gain, best, short.step, options
    )
    if row.clock_prices is not None:
        by_clock = clock_rows(model, row.clock_prices)
        lists["clock_prices"] = rounded_list(
            model, by_clock, row.clock_gain, best, short.step, options
        )
    two = rounded_list(model, rows_of_rule(rule), rule.gain, best, short.step, options)
    lists["two_prices"] = two if is_carried(two) else lists["one_price"]
    return lists | {"price_list": short}, tuple(cautions)


def _overloads_today(model: Model, price: Any) -> str:
    return (
        f"At today's price of {quote(model, price)}, the model's line gets more work than it can "
        "do, and its queue grows without end. If yours does not, the model is wrong."
    )


def _safe_price(row: Comparison, samples: Samples | None) -> Any:
    """Return the best single price, or the next one up if the data allows that it overloads."""
    price = row.static_price
    if samples is None or samples.is_safe(row.model, price):
        return price
    return next((safe for safe in _single_prices(row.model, samples) if safe > price), price)


def _single_prices(model: Model, samples: Samples | None, step: float | None = None) -> list[float]:
    """Return the prices, in rising order, whose load the line is nearly sure to carry."""
    allowed = with_carried_prices(model).prices
    is_interval = isinstance(allowed, PriceInterval)
    prices = (
        np.linspace(allowed.low, allowed.high, 101)
        if isinstance(allowed, PriceInterval)
        else np.array(allowed)
    )
    if step is not None:
        prices = multiples_beside(model, prices, step)[1]
    elif is_interval:
        prices = np.array([float(f"{price:.4g}") for price in prices])
    found = [price for price in np.unique(prices).tolist() if carries(model, price)]
    return [price for price in found if samples is None or samples.is_safe(model, price)]


def _best_single(
    solved: PriceList, samples: Samples | None, options: Options, effort: Effort
) -> PriceList:
    """Return the best single price for the line itself, which may not be the solver's."""
    model, start = solved.model, solved.rows[0][1]
    if start is None:
        return solved
    if model.classes is None:
        among = model.replace(prices=[start, *_single_prices(model, samples, solved.step)])
    else:
        used = [np.array([price or 0.0]) for price in start.values()]
        among = with_round_prices(model, used, solved.step)[1]
    if (price := best_price(among, effort)) == start:
        return solved
    return list_of(model, [Row({}, price)], solved.dynamic_gain, options, solved.step)


def _policy(prices: PriceList) -> Any:
    (_, price), *others = prices.rows
    is_open = None not in (price.values() if isinstance(price, dict) else [price])
    return price if is_open and not others else prices.policy


def _is_stable(model: Model, policy: Floats) -> bool:
    try:
        require_carried(model, policy)
    except room.OverloadError:
        return False
    return True


def _simplest(gains: dict[str, float]) -> str:
    """Return the first of these ways to price that earns nearly as much as any."""
    most = max(gains.values())
    return next(name for name, gain in gains.items() if gain >= most - NEARLY * abs(most))


def _recommend(choices: Choices) -> Choices:
    """Choose among the ways that surely beat their rival, or else keep to that.

    None that breaks the promise is chosen.
    """
    gains, rival, broken = choices.gains, choices.rival, choices.broken
    if not (kept := {name: gains[name] for name in choices.lists if name not in broken}):
        raise PromiseError(
            "the solver's prices keep the promise, but none of them does so in a simulation of the "
            "line as it is. Use the method 'simulation'."
        )
    if rival in broken:
        return choices._replace(recommended=_simplest(kept))
    scale = abs(max(gains[name] for name in choices.lists))

    def is_better(name: str) -> bool:
        return gains[name] - gains[rival] > max(_NO_BETTER * scale, choices.noise(name, rival))

    def is_safe(name: str) -> bool:
        if not choices.sampled:
            return True
        leads = choices.sampled[name] - choices.sampled[rival]
        return bool(np.quantile(leads, _RISK) >= -_LOSS * scale)

    def best_of(names: list[str]) -> str:
        # A better single price is as simple as today's. Any other way is less so.
        names = sorted([*names, rival], key=lambda name: (name != "one_price", name != rival))
        return _simplest({name: gains[name] for name in names})

    better = list(filter(is_better, kept))
    boldest, chosen = best_of(better), best_of(list(filter(is_safe, better)))
    is_passed = gains[boldest] - gains[chosen] > _NO_BETTER * scale
    return choices._replace(recommended=chosen, passed_over=boldest if is_passed else None)


def _refutation(
    what: str, advice: Simulation, runs: dict[str, Run], lists: dict[str, PriceList]
) -> tuple[str, ...]:
    """Return a caution if what the solver would advise loses to today's price or to another."""
    for name in ("current_price", "one_price"):
        run = runs.get(name)
        if isinstance(run, Simulation) and (price := lists[name].rows[0][1]) and not is_broken(run):
            lost = lead(run, advice)
            if lost.value > max(lost.error, 2 * MATTERS * abs(run.gain)):
                today = f"today's price of {quote(run.model, price)}"
                rival = today if name == "current_price" else one_price(run.model, price)
                text = about_lead(run.model, what, lost.value, rival)
                return (f"{text} This page goes by the simulation.",)
    return ()


def _near_capacity(choices: Choices, samples: Samples | None) -> tuple[str, ...]:
    prices = choices.lists[choices.recommended]
    if samples is None or any(price is None for _, price in prices.rows):
        return ()
    if samples.is_safe(prices.model, busiest := max(price for _, price in prices.rows)):
        return ()
    return (
        f"At {quote(prices.model, busiest)} the line runs so near to its capacity that the data "
        "cannot rule out a queue that grows without end. Watch the queue, and raise the price if "
        "so.",
    )
