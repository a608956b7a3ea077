"""The compiled simulator. Private: it trusts the package to have checked a user's input."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Integers: TypeAlias = NDArray[np.int64]
# A stream of random numbers. Each call returns its next block, which is never empty.
_Source: TypeAlias = Callable[[], _Floats]

class _Compiled(Protocol):
    """A stream that the simulator draws by itself."""

    @property
    def words(self) -> Sequence[int]:
        """The seed in words of 32 bits, the lowest first and at least four, and then the place."""
    @property
    def mean(self) -> float | None:
        """The mean of its exponential times, or None for other numbers."""
    @property
    def outcomes(self) -> Sequence[tuple[float, int]]:
        """Cumulative chances, each with the value to draw. With none, the numbers are uniform."""

_Stream: TypeAlias = _Source | _Compiled

class _Station(Protocol):
    @property
    def servers(self) -> int: ...
    @property
    def capacity(self) -> int: ...
    @property
    def services(self) -> _Stream:
        """The work that each service takes."""
    @property
    def routes(self) -> _Compiled | None:
        """Where each finished job goes, with one past the last station for out. None: the next."""
    @property
    def lifetimes(self) -> _Stream | None:
        """Exponential working times until a server fails, if it can."""
    @property
    def repairs(self) -> _Stream | None: ...
    @property
    def abandonment_rate(self) -> float: ...
    @property
    def patience(self) -> _Stream | None:
        """Exponential times of mean 1, if jobs abandon and the line has no `patience`."""

class _Axis(Protocol):
    """Where one station's counts lie in a flattened array over the states."""

    @property
    def stride(self) -> int:
        """The entries between neighbours on the axis of this station's jobs."""
    @property
    def down_stride(self) -> int:
        """The same for its servers that are down."""
    @property
    def top(self) -> int:
        """The position on that axis whose entries hold for longer queues."""
    @property
    def top_counts_blocked(self) -> bool:
        """Whether the blocked jobs count towards `top`, as they do at a delay."""
    @property
    def beyond_top(self) -> float:
        """What each job beyond `top` adds to a quoted time."""

class _Arrivals(Protocol):
    @property
    def gaps(self) -> _Stream:
        """The times between customers. With regimes, their lengths at a rate of 1."""
    @property
    def willingness(self) -> _Stream:
        """Uniform numbers on [0, 1), which decide who accepts."""
    @property
    def regimes(self) -> Sequence[tuple[float, _Source, _Source]]:
        """Each one's rate, how long it lasts, and which comes next. The run starts in the first."""
    @property
    def axes(self) -> Sequence[_Axis]:
        """Those of every offer that is an array."""
    @property
    def regime_stride(self) -> int: ...

class _Curve(Protocol):
    """P(W >= amount), on the cells that the leading bits of the amount's float64 make."""

    @property
    def chances(self) -> _Floats:
        """1, the chance at the start of each cell from the first, and 0."""
    @property
    def first(self) -> int: ...
    @property
    def dropped_bits(self) -> int: ...
    @property
    def function(self) -> Callable[[float], float]: ...

class _Times(Protocol):
    """The times to quote, as `_pricing/exact/quotes.py` defines them."""

    @property
    def table(self) -> _Floats | None: ...
    @property
    def axes(self) -> Sequence[_Axis]: ...
    @property
    def regime_stride(self) -> int: ...
    @property
    def queueing(self) -> Sequence[Mapping[str, float]]:
        """Each station's servers, gap, residual, visits, onward and rest, for the formula."""
    @property
    def by_slot(self) -> Sequence[tuple[float, float]]:
        """Each slot's offset and stretch."""
    @property
    def tie(self) -> float:
        """The factor on a price plus its delay cost."""

class _Market(Protocol):
    @property
    def classes(self) -> Sequence[tuple[float, float, _Curve | None]]:
        """Each one's job cost and delay cost, and its curve if it has a delay cost."""
    @property
    def kinds(self) -> _Compiled | None:
        """The class of each customer, if there are several."""
    @property
    def slots(self) -> Sequence[tuple[float, float, Sequence[int]]]:
        """Each one's length, demand and servers on duty. There are none without a schedule."""
    @property
    def times(self) -> _Times | None: ...
    @property
    def promised_time(self) -> float:
        """A job that is in the line for longer than this is late."""

class _Rule(Protocol):
    """A choice among prices, by rows if it has any, and otherwise by tables.

    A state lists each station's jobs, then their blocked jobs, their down servers, and the regime.
    """

    @property
    def counts(self) -> _Integers:
        """Rows of start, stop, width and last: min(sum(state[start:stop]) // width, last)."""
    @property
    def tests(self) -> _Integers:
        """Rows of a count's place, and the least and the most that it may be."""
    @property
    def row_ends(self) -> _Integers:
        """Where each row's tests end. The first row that passes is chosen, or one past the last."""
    @property
    def tables(self) -> _Integers:
        """Rows of two counts' places, a table's columns, and its start in `costs`."""
    @property
    def costs(self) -> _Floats: ...
    @property
    def thresholds(self) -> _Floats:
        """Rising costs. The choice is the number of them that are at most the tables' sum."""

# Given the jobs at each station, it returns a price and the chance that a customer pays it.
_Function: TypeAlias = Callable[[tuple[int, ...]], tuple[float, float]]
# An offer has prices, the chance that each is paid if waiting costs nothing, and what chooses among
# them. With nothing to choose, it has one price or a flattened array over the states.
_Offer: TypeAlias = tuple[_Floats, _Floats, _Rule | _Function | None]

class Line:
    """A line that starts empty and runs event by event. For one thread at a time.

    Without `arrivals` it is saturated. `offers` has one for each slot of the first class, then of
    the second, and so on. `lots` gives uniform numbers that choose the job which abandons.
    With `patience`, exponential times of mean 1, every station draws its next abandonment anew
    before each event.

    Times that differ only by rounding are equal. Services then end before a customer arrives, and
    the one at the station with the highest number ends first. A slot ends after all of them.
    """

    def __init__(
        self,
        stations: Sequence[_Station],
        arrivals: _Arrivals | None,
        blocking: str,
        offers: Sequence[_Offer],
        patience: _Stream | None,
        lots: _Stream | None,
        keeps_times: bool = False,
        market: _Market | None = None,
    ) -> None: ...
    def quote(self, offers: Sequence[_Offer]) -> None:
        """Go on under another policy. It may have no array."""
    def run(self, amount: int) -> _Floats:
        """Go on for this many potential customers, and give totals.

        Under a schedule the amount is of periods, and otherwise on a saturated line of jobs.

        The first five are the time, the customers admitted, those who found station 1 full, the
        revenue, and the time that station 1 was full. Six more have an entry a station: the
        integrals over time of its jobs, of its blocked jobs and of its working servers, the jobs
        that it dropped, its failures, and the stays that ended there. Next comes the number of
        times that each regime began. With a market there follow the potential customers, the jobs
        that left, those of them that were late, each class's admissions and revenue, and for
        each slot its customers, admissions and losses, and the integrals of each station's jobs
        and then of its working servers.
        """
    def observe(
        self,
        samples: int,
        customers: int,
        holding_costs: _Floats,
        drop_costs: _Floats,
        service_rates: _Floats,
        spans: _Integers,
    ) -> tuple[NDArray[np.int32], _Floats, _Floats]:
        """Go on for so many stretches of so many potential customers each.

        The first array has a row for each span, a start and a stop in the state that `_Rule`
        describes, with the sum over it just after each stretch's last customer has answered.

        The second has these rows: what each stretch earned, its length of time, the time at its
        end, its integral of the jobs in the line, its admissions and its lost customers. Then come
        whether its last customer entered, the time that was last quoted, the slot, and the share of
        the period that has passed. Under a rule, a term of mean zero takes the luck of the
        customers' answers out of the earnings.

        The third has the times of entering of the jobs that left late. `run` may not follow.

        Unless `service_rates` is empty, the state goes on with an entry for each station: the work
        left in its services under way less a mean service for each, in quarters of that mean. It is
        0 where the rate is given as 0.
        """
    def times(self) -> _Floats:
        """With `keeps_times`, the time in the line of each job that left during the last `run`."""

def recursion(arrivals: _Floats, services: _Floats, buffers: Sequence[int]) -> _Floats:
    """A row an admitted customer: the time of entering, then of leaving each station.

    For single servers under communication blocking. The n-th to be admitted takes the times
    `services[n]`, of which there is a row for each of `arrivals`.
    """
