"""The seeds, the streams of random numbers, and the distributions from which a run draws."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws import from_scipy
from ..._model.laws.base import Drawable, Floats
from ..._model.laws.law import from_table
from ..._model.laws.times import NEGLIGIBLE, TimeLaw, make_time_law
from ..._model.model import Model

Seed: TypeAlias = int | np.random.Generator | None
Draw: TypeAlias = Callable[[np.random.Generator, int], Floats]
Source: TypeAlias = Callable[[], Floats]  # gives a stream's next block

BLOCK = 1 << 13  # the most numbers drawn at a time


def make_seed(seed: Seed) -> int:
    """The seed as a whole number, which repeats the run.

    One that we choose is below 2^52, so it stays exact where JSON's numbers are read as floats.
    """
    if seed is None:
        return secrets.randbits(52)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**52))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    return checks.count("seed", seed)


@dataclass(frozen=True, slots=True)
class Exponential:
    """A `Draw` of exponential times, which the simulator can also make by itself."""

    rate: float

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        if self.rate == 0:
            return np.full(size, np.inf)
        # These are the very numbers of `rng.exponential`, which is slower.
        return rng.standard_exponential(size) * (1 / self.rate)


class Compiled(NamedTuple):
    """A stream that the simulator draws by itself, as _simulator.pyi describes it."""

    words: tuple[int, ...]
    mean: float | None = None
    outcomes: tuple[tuple[float, int], ...] = ()


class Streams:
    """The streams of one seed, which are independent if their places differ.

    Python draws blocks whose sizes grow from `first` to `most`. With some distributions, the sizes
    change the numbers.
    """

    def __init__(self, seed: int, first: int, most: int) -> None:
        self._seed, self._first, self._most = seed, first, most
        bits = range(0, max(seed.bit_length(), 128), 32)
        self._words = tuple([seed >> shift & 0xFFFFFFFF for shift in bits])

    def uniform(self, *place: int) -> Compiled:
        return Compiled(self._words + place)

    def choice(self, outcomes: tuple[tuple[float, int], ...], *place: int) -> Compiled:
        return Compiled(self._words + place, None, outcomes)

    def times(self, draw: Draw, *place: int) -> Compiled | Source:
        if isinstance(draw, Exponential):
            return Compiled(self._words + place, 1 / draw.rate)
        return self.blocks(draw, *place)

    def blocks(self, draw: Draw, *place: int) -> Source:
        def drawn() -> Iterator[Floats]:
            rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=place))
            size = self._first
            while True:
                yield draw(rng, size)
                size = min(2 * size, self._most)

        return drawn().__next__


def choice(weights: Sequence[float]) -> Draw:
    """Positions in a list, each with a chance in proportion to its weight."""
    bounds = np.cumsum(weights)
    return lambda rng, size: (
        (bounds / bounds[-1]).searchsorted(rng.random(size), side="right").astype(np.float64)
    )


class Times(NamedTuple):
    """How to draw the gaps between customers, and each station's service times.

    A saturated line has no gaps. With regimes, they are those at a rate of 1.
    """

    gaps: Draw | None
    services: list[Draw]


class _Sampler(NamedTuple):
    draw: Draw
    mean: float
    chance_of_negative: float = 0.0


def choose_times(
    model: Model, interarrival_times: object, service_times: object, keep_means: bool
) -> Times:
    """The model's times, with any that `simulate` was given in their place."""
    given = _by_station(service_times, model.stations)
    own = model.service_times or (None,) * model.stations
    gaps = _gaps(model, interarrival_times, keep_means)
    services = [
        _draw(key, law, own_law, rate, keep_means)
        for (key, law), own_law, rate in zip(given, own, model.service_rates, strict=True)
    ]
    return Times(gaps, services)


def _by_station(service_times: object, stations: int) -> list[tuple[str, object]]:
    """Each station's law, with the name by which messages call it."""
    if isinstance(service_times, np.ndarray):
        service_times = service_times.tolist()
    if isinstance(service_times, str) or not isinstance(service_times, Sequence):
        return [("service_times", service_times)] * stations
    if len(service_times) != stations:
        raise ModelError(
            f"service_times must be one law or a list of {stations}, one a station, "
            f"but has {len(service_times)}"
        )
    return [(f"service_times[{j}]", law) for j, law in enumerate(service_times)]


def _gaps(model: Model, given: object, keep_means: bool) -> Draw | None:
    key = "interarrival_times"
    if is_saturated(model):
        if given is not None:
            raise ModelError(f"a saturated line has no arrivals, so it takes no {key}")
        return None
    if model.arrival_regimes is None:
        return _draw(key, given, model.interarrival_times, mean_arrival_rate(model), keep_means)
    if given is not None and not keep_means:
        raise ModelError(
            f"the model's arrival_regimes set the rate of arrivals, so {key} can give only the "
            "shape of the gaps: ask for keep_means too"
        )
    return _draw(key, given, None, 1.0, keep_means)


def _draw(key: str, given: object, own: TimeLaw | None, rate: float, keep_mean: bool) -> Draw:
    """From the given law, or else from the model's own, whose mean is 1 / rate."""
    if given is None and own is None:
        return Exponential(rate)
    sampler = _sampler(key, own if given is None else given)
    if sampler.chance_of_negative > NEGLIGIBLE:
        raise ModelError(
            f"{key} is negative with probability {sampler.chance_of_negative:.2g}: truncate it, or "
            "use a law such as gamma or lognormal"
        )
    if not 0 < sampler.mean < math.inf:
        raise ModelError(f"{key} must have a positive, finite mean, not {sampler.mean:g}")
    scale = 1 / (rate * sampler.mean) if keep_mean and given is not None else 1.0

    def checked(rng: np.random.Generator, size: int) -> Floats:
        times = sampler.draw(rng, size) * scale
        if times.shape != (size,) or not ((times >= 0) & (times < math.inf)).all():
            raise ModelError(f"{key} gave a time that is negative or not a finite number")
        return times

    return checked


def _sampler(key: str, given: Any) -> _Sampler:
    if isinstance(given, TimeLaw):
        return _Sampler(given.draw, given.mean)
    if isinstance(given, numbers.Number):
        time = checks.positive(key, given)
        return _Sampler(lambda _, size: np.full(size, time), time)
    if isinstance(given, Mapping):
        return _sampler_of_table(key, given)
    if from_scipy.is_kernel_estimate(given) or hasattr(getattr(given, "dist", None), "pmf"):
        # SciPy's own draws from a discrete law lose the fraction of its loc.
        return _sampler_of_distribution(from_scipy.from_object(key, given))
    return _sampler_of_object(key, given)


def _sampler_of_table(key: str, table: Mapping[str, Any]) -> _Sampler:
    if table == {"distribution": "uniform"}:  # a shape alone, as for keep_means
        table = {**table, "low": 0, "high": 1}
    # A table that is also a law of prices is drawn from as such, which seeds have always done.
    try:
        distribution = from_table(key, {k: v for k, v in table.items() if k != "covers"})
    except ModelError:
        pass
    else:
        return _sampler_of_distribution(distribution)
    return _sampler(key, make_time_law(key, table))


def _sampler_of_distribution(distribution: Drawable) -> _Sampler:
    negative = 1 - float(distribution.tail(np.zeros(1))[0])
    return _Sampler(distribution.draw, distribution.mean(), negative)


def _sampler_of_object(key: str, variable: Any) -> _Sampler:
    """The sampler for any object that has the methods of a SciPy distribution."""
    if not (hasattr(variable, "cdf") and (hasattr(variable, "rvs") or hasattr(variable, "sample"))):
        raise ModelError(
            f"{key} must be a SciPy distribution, a table that names a law, or a constant time, "
            f"not {checks.show(variable)}"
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
    return _Sampler(partial(from_scipy.draw_from, variable), float(mean), float(negative))
