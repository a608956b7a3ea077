"""Seeds, and the laws from which the simulator draws its times."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._laws.base import Floats
from .._model.model import Model

Seed: TypeAlias = int | np.random.Generator | None
Source: TypeAlias = Callable[[], Floats]

_BLOCK = 1 << 13  # numbers drawn at a time
_NEGLIGIBLE = 1e-12  # a chance of a negative time, as under a narrow normal law


class _Law(NamedTuple):
    draw: Callable[[np.random.Generator, int], Any]
    mean: float


def make_seed(seed: Seed) -> int:
    """A whole number that repeats the run. One that we pick survives JSON's floats."""
    if seed is None:
        return secrets.randbits(52)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**52))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    return checks.count("seed", seed)


def make_sources(
    model: Model, seed: int, interarrival_times: object, service_times: object, keep_means: bool
) -> list[Source]:
    """The simulator's streams. Each has its own generator, so a change to one leaves the rest."""
    stations = model.stations
    if isinstance(service_times, np.ndarray):
        service_times = service_times.tolist()
    if isinstance(service_times, Sequence) and not isinstance(service_times, str):
        if len(service_times) != stations:
            raise ModelError(
                f"service_times must be one law or a list of {stations}, one a station, "
                f"but has {len(service_times)}"
            )
        services = [(f"service_times[{j}]", law) for j, law in enumerate(service_times)]
    else:
        services = [("service_times", service_times)] * stations
    given = [("interarrival_times", interarrival_times), *services]
    rates = (model.arrival_rate, *model.service_rates)
    willingness, *generators = np.random.default_rng(seed).spawn(stations + 2)
    sources = [
        _source(key, law, rate, keep_means, rng)
        for (key, law), rate, rng in zip(given, rates, generators, strict=True)
    ]
    sources.insert(1, lambda: willingness.random(_BLOCK))
    return sources


def _source(
    key: str, given: object, rate: float, keep_mean: bool, rng: np.random.Generator
) -> Source:
    if given is None:
        return lambda: rng.exponential(1 / rate, _BLOCK)
    law = _law(key, given)
    scale = 1 / (rate * law.mean) if keep_mean else 1.0

    def block() -> Floats:
        times = np.asarray(law.draw(rng, _BLOCK), dtype=np.float64) * scale
        if times.shape != (_BLOCK,) or not ((times >= 0) & (times < math.inf)).all():
            raise ModelError(f"{key} gave a time that is negative or not a finite number")
        return times

    return block


def _law(key: str, given: Any) -> _Law:
    if isinstance(given, numbers.Number):
        time = checks.positive(key, given)
        return _Law(lambda _, size: np.full(size, time), time)
    variable = _from_table(key, given) if isinstance(given, Mapping) else given
    frozen = hasattr(variable, "rvs")
    if not (hasattr(variable, "cdf") and (frozen or hasattr(variable, "sample"))):
        raise ModelError(
            f"{key} must be a SciPy distribution, a table that names one, or a constant time, "
            f"not {checks.show(given)}"
        )
    try:
        with np.errstate(all="ignore"):
            mean, negative = variable.mean(), variable.cdf(-math.ulp(0))
    except TypeError:
        raise ModelError(f"{key} needs its parameters: call the distribution with them") from None
    if np.ndim(mean):
        raise ModelError(f"{key} must be one distribution, but its parameters are arrays")
    if math.isnan(negative):
        raise ModelError(f"{key} has parameters that SciPy does not allow")
    if negative > _NEGLIGIBLE:
        raise ModelError(
            f"{key} is negative with probability {negative:.2g}: truncate it, or use a law "
            "such as gamma or lognorm"
        )
    if not 0 < mean < math.inf:
        raise ModelError(f"{key} must have a positive, finite mean, not {mean:g}")
    if frozen:
        return _Law(lambda rng, size: variable.rvs(size=size, random_state=rng), float(mean))
    return _Law(lambda rng, size: variable.sample(size, rng=rng), float(mean))


def _from_table(key: str, table: Mapping[str, Any]) -> Any:
    from scipy import stats

    table = _in_scipy_terms(key, table)
    name = table.get("distribution")
    kinds = stats.rv_continuous | stats.rv_discrete
    families = {word: value for word, value in vars(stats).items() if isinstance(value, kinds)}
    if not isinstance(name, str) or name not in families:
        raise ModelError(
            f"{key}.distribution must be a name from scipy.stats, not {checks.show(name)}."
            f"{checks.suggestion(name, families)}"
        )
    family = families[name]
    parameters = {word: value for word, value in table.items() if word != "distribution"}
    optional = ("loc", "scale") if isinstance(family, stats.rv_continuous) else ("loc",)
    shapes = (family.shapes or "").replace(",", " ").split()
    checks.keys(f"{key} ({name})", parameters, shapes, optional)
    return family(**{word: checks.number(f"{key}.{word}", v) for word, v in parameters.items()})


def _in_scipy_terms(key: str, table: Mapping[str, Any]) -> Mapping[str, Any]:
    """Translate the names that a model file has for three laws."""
    name, words = table.get("distribution"), table.keys() - {"distribution"}
    given = dict.fromkeys(words)

    def positive(word: str) -> float:
        return checks.positive(f"{key}.{word}", table[word])

    if name == "normal":
        checks.keys(f"{key} (normal)", given, ("mean", "std"))
        return {"distribution": "norm", "loc": positive("mean"), "scale": positive("std")}
    if name == "exponential":
        if words not in ({"mean"}, {"rate"}):
            raise ModelError(f"{key} (exponential) needs either mean or rate, and nothing else")
        mean = positive("mean") if "mean" in words else 1 / positive("rate")
        return {"distribution": "expon", "scale": mean}
    if name == "uniform" and words & {"low", "high"}:
        checks.keys(f"{key} (uniform)", given, ("low", "high"))
        low, high = checks.non_negative(f"{key}.low", table["low"]), positive("high")
        if high <= low:
            raise ModelError(f"{key}.high must be above low, but low is {low:g} and high {high:g}")
        return {"distribution": "uniform", "loc": low, "scale": high - low}
    return table
