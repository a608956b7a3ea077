"""The compiled core. Private: it trusts the package to have checked a user's input.

Arrays over the states are float64, in C order, of shape `Chain.shape`. cpp/tandemq/model/layout.hpp
describes the axes.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.int32] | NDArray[np.int64]

# Called about ten times a second, on the calling thread, with the method at work, the steps
# taken and the latest bounds. What it raises ends the work, as does a pending signal's handler.
_Poll: TypeAlias = Callable[[str, int, float, float], None]

_Coxian: TypeAlias = tuple[Sequence[float], Sequence[float]]  # rates, and chances of going on
# The service, servers, buffer, holding cost, abandonment rate, drop cost, failure rate, repair rate
# and routes: a chance for each station and one of leaving, or none for the next station.
_Station: TypeAlias = tuple[_Coxian, int, int, float, float, float, float, float, Sequence[float]]
# Whether saturated, the mean rate, the time between two, and the regimes' rates and switching.
_Arrivals: TypeAlias = tuple[bool, float, _Coxian, Sequence[float], Sequence[Sequence[float]]]
# A number for each state is the least of some arrays, each with the chain's number of axes.
_Given: TypeAlias = Sequence[_Floats]
# Each event's move, rate and reward, and then the reward per unit time.
_Option: TypeAlias = tuple[Sequence[tuple[Sequence[int], _Given, _Given]], _Given]
# For each decision that lists its options, the position of one, or of one in each state.
_Choices: TypeAlias = Sequence[NDArray[np.int32]]
# Offers whose rates vary with the state: each state's column or -1, and then the prices and the
# rates by option and column. The prices fall from option to option, and one column may serve all.
_Tariff: TypeAlias = tuple[NDArray[np.int32], _Floats, _Floats]

# The cost of the delay by column, and menus of prices and rates. periodic/choices.hpp has more.
_Slide: TypeAlias = tuple[_Floats, Sequence[tuple[_Floats, _Floats]]]

class Chain:
    """Axes, events, decisions and rewards: all that a solver knows of a model."""

    def cost_rates(self) -> _Floats:
        """The cost per unit time in each state."""

    def admission_weights(self) -> _Floats:
        """The rate of customers who find room in each state, over the mean rate of all."""

    def is_state(self) -> NDArray[np.bool_]:
        """False in the corners of the box that stand for no state."""

    def most_cost(self) -> float:
        """The sum of each kind of cost in the state where it is highest."""

    def overflows(self, entry_rate: float) -> bool:
        """Whether the rates and costs of some state may add up to more than float64 holds."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def axes(self) -> tuple[str, ...]: ...
    @property
    def origin(self) -> int:
        """The flat index of a state with no jobs, whose servers are up and in the first phase."""

    @property
    def states(self) -> int: ...
    @property
    def total_rate(self) -> float:
        """A bound on the sum of the rates in any state, apart from the entry rate."""

    @property
    def elimination_work(self) -> float:
        """Multiply-adds in one banded elimination."""

    @property
    def generator_bytes(self) -> float: ...

class Outcome:
    """How a solve ended. The bounds are true whatever the status."""

    gain: float
    lower: float
    upper: float
    # "beaten": the upper bound fell under `give_up_below`. "rounding": that keeps the bounds
    # wider than the tolerance. "stalled": every method allowed has stopped making progress.
    # "cut off": the gain depends on the first state.
    status: Literal["converged", "beaten", "rounding", "stalled", "cut off"]
    method: str
    stage: str  # the setting of that method which finished
    iterations: int
    sweeps: int

class Stationary:
    """A stationary law, and the means under it."""

    converged: bool
    proved: bool  # whether the errors are proved, or only estimated
    imbalance: float  # if it has not converged: the flow out of balance, as a share of all flow
    error: float  # of the probabilities, summed over the states
    probabilities: _Floats
    # Each mean with its error: "throughput", "revenue", "cost", and the chain's own measures.
    means: dict[str, list[tuple[float, float]]]
    apart: tuple[int, int] | None  # two states that are cut off from each other, in place of a law

class Solver:
    """A chain with its workspace and a bias, from which each call starts. For one thread at a time.

    `method` is "auto", "gauss-seidel", "multigrid" or "direct". `instruction_set` is one of
    `instruction_sets()`. `memory` is the bytes at hand, which "auto" stays within.

    `rates` are entry rates, lambda P(W >= price), and go with `prices` entry by entry. A menu may
    be of any size and order. A policy is one entry, or one a state; its entries are ignored
    where station 1 is full.
    """

    def __init__(
        self, chain: Chain, method: str, threads: int, instruction_set: str, memory: float
    ) -> None: ...
    def optimize(
        self,
        prices: _Floats,
        rates: _Floats,
        tol: float,
        slack: float = 0.0,
        poll: _Poll | None = None,
        give_up_below: float = ...,
        tariffs: Sequence[_Tariff] = ...,
    ) -> Outcome:
        """Find the best policy on a menu and any tariffs. `slack` is added to the upper bound."""

    def offers(
        self, prices: _Floats, rates: _Floats, tariffs: Sequence[_Tariff]
    ) -> tuple[_Floats, list[NDArray[np.intp]]]:
        """The rising rates on the menu that can be best, and the greedy offers for the bias.

        Those are a position in each state: first among these rates, and then in each tariff.
        """

    def evaluate(
        self,
        prices: _Floats,
        rates: _Floats,
        tol: float,
        give_up_below: float = ...,
        poll: _Poll | None = None,
    ) -> Outcome:
        """Find a policy's gain and bias."""

    def decide(self, choices: _Choices | None, tol: float, poll: _Poll | None = None) -> Outcome:
        """Evaluate a policy of a chain without a price or, with None, find the best."""

    def choices(self, decisions: int) -> list[NDArray[np.int32]]:
        """The greedy options of the first decisions, for the bias. Frees the workspace."""

    def cut_off(self) -> tuple[NDArray[np.bool_], float, int, float] | None:
        """States that cannot be left, with a bound on their gain, and a state that earns more."""

    def stationary_under(
        self, choices: _Choices, tol: float, poll: _Poll | None = None, prove: bool = False
    ) -> Stationary:
        """As `stationary`, without a price. All rewards count as revenue. Forgets the bias."""

    def sweep(
        self, prices: _Floats, rates: _Floats, tol: float, prune: bool, poll: _Poll | None = None
    ) -> list[Outcome]:
        """Evaluate each price in turn. With `prune`, leave one once an earlier one beats it."""

    def stationary(
        self,
        prices: _Floats,
        rates: _Floats,
        tol: float,
        poll: _Poll | None = None,
        prove: bool = False,
    ) -> Stationary:
        """With `prove`, eliminates in extended precision, if the method and the size allow."""

    def sketch_law(
        self, prices: _Floats, rates: _Floats, poll: _Poll | None = None
    ) -> tuple[_Floats, float]:
        """A rough stationary law, only good for weighing states, and its rough error."""

    def minimize_loss(
        self,
        rates: _Floats,
        losses: _Floats,
        closed_loss: float,
        most_steps: int,
        poll: _Poll | None = None,
    ) -> tuple[_Floats, float, _Floats]:
        """Exact policy iteration on a loss, with small relative errors however tiny it is.

        Each offer has a rate and a loss, `closed_loss` applies where no sale is possible, and the
        chain's costs are added. It ends when the policy repeats or the steps are spent. Returns the
        last policy that it evaluated, as the number of an offer in each state, with its mean loss
        and its law. The solver's bias is then that of the negated loss.
        """

    def policy(self, prices: _Floats, rates: _Floats) -> _Floats:
        """The greedy prices for the bias, NaN where station 1 is full. Frees the workspace."""

    def bias(self) -> _Floats:
        """A read-only view of the bias, which later calls overwrite."""

    def low_bias(self) -> _Floats | None:
        """What to add to the bias, if the last solve needed more digits than float64 has."""

    def worth(self, first: int, count: int) -> _Floats:
        """What an admission adds to the bias, in consecutive states."""

    def keep_best(self) -> None:
        """Make each solve keep a copy of its best bias from the first step, if there is room."""

    def best_bias(self) -> _Floats:
        """The same view, but during or after an unfinished solve, of that copy."""

    def forget_bias(self) -> None: ...
    def set_bias(self, bias: _Floats) -> None: ...

class PeriodicSolver:
    """Solves chains that take turns by the clock. Each slot is a chain's index and a length.

    Offers are prices and rates, whose last two axes are the slot and the state. The arrays that it
    returns have those axes too. Each call starts from the values that the last one left.
    """

    def __init__(
        self,
        chains: Sequence[Chain],
        slots: Sequence[tuple[int, float]],
        threads: int,
        instruction_set: str,
        most_ticks: float,
    ) -> None: ...
    @staticmethod
    def memory_needed(chains: Sequence[Chain], slots: int, threads: int) -> float: ...
    def optimize(
        self,
        prices: _Floats,
        rates: _Floats,
        tariffs: Sequence[tuple[NDArray[np.int32], _Floats, _Floats, _Slide]],
        tol: float,
        give_up_below: float,
        poll: _Poll | None,
        selling: NDArray[np.bool_] | None,
    ) -> Outcome:
        """Bound the gain of choosing, at any moment, one offer from a menu and each tariff."""

    def evaluate(
        self, offers: tuple[_Floats, _Floats], tol: float, give_up_below: float, poll: _Poll | None
    ) -> Outcome: ...
    def long_run(
        self, offers: tuple[_Floats, _Floats], tol: float, guess: _Floats, poll: _Poll | None
    ) -> tuple[bool, float, _Floats, _Floats, dict[str, list[list[tuple[float, float]]]]]:
        """Return success, its error, the distribution at the start and by slot, and the means."""

    def mean_worth(
        self, offers: tuple[_Floats, _Floats], start: _Floats, rare: float, poll: _Poll | None
    ) -> _Floats:
        """Average the worth of an admission over time, for the offers that were last evaluated."""

    def middle_worth(self) -> _Floats:
        """Return the worth of an admission at about the middle of each slot."""

    def worth_range(self) -> tuple[float, float]:
        """Return the worth's range in the states that `selling` marked for the last upper bound."""

    def values(self) -> _Floats:
        """Return the values as each slot starts."""

    def set_values(self, values: _Floats) -> None: ...

def compile_line(
    stations: Sequence[_Station],
    blocking: str,
    arrivals: _Arrivals,
    for_users: bool = False,
    overflow_costs: dict[int, float] = ...,
    discount: float = 0.0,
    off_duty: Sequence[int] = ...,
    demand: float = 1.0,
    loss_cost: float = 0.0,
) -> Chain:
    """Raises OverflowError if the states cannot be numbered, and IndexError past another limit."""

def compile_given(
    shape: Sequence[int],
    phases: Sequence[bool],
    always: _Option,
    decisions: Sequence[Sequence[_Option]],
    discount: float,
) -> Chain:
    """Compile a user's chain, which keeps the arrays and does not copy them. It raises likewise."""

def parts_of(chain: Chain) -> dict[str, Any]:
    """A priced chain's "weight", its lists of "supply" and "costs", and its lists of moves with
    their rates: "events", "refusals" if nobody enters, and "entries" for each unit of entry rate.
    """

def occupancy(
    servers: Sequence[int],
    capacities: Sequence[int],
    blocking: str,
    saturated: bool,
    index: Sequence[Any],
) -> tuple[list[Any], list[Any], list[Any], Any, Any]:
    """Apply the blocking rules to an index with a signed integer, or an array, for each station.

    It returns each station's jobs, blocked jobs and started services, and then the first station's
    `room` and `fits`, as cpp/tandemq/model/occupancy.hpp defines them. Arrays broadcast.
    """

def best_prices(prices: _Floats, rates: _Floats, worth: _Floats) -> _Floats:
    """The best price on a menu for each worth of an admission."""

def memory_needed(chain: Chain, task: str, method: str, threads: int = 1) -> float:
    """Peak bytes, with results, for the task "solve" or "evaluate". For "auto", the least."""

def instruction_sets() -> list[str]:
    """Those of "avx512", "avx2" and "baseline" that run here, the fastest first."""

def generator(
    chain: Chain, rates: _Floats, wide: bool = False, choices: _Choices = ...
) -> tuple[_Floats, _Indices, _Indices]:
    """CSR data, indices and indptr, sorted. Indices are 64-bit if they must be, or if `wide`."""

def eliminate(
    chain: Chain, rates: _Floats, rewards: _Floats, poll: _Poll | None = None
) -> tuple[float, _Floats, _Floats]:
    """Gain, bias and stationary law for one reward rate a state, by subtraction-free elimination.

    The chain's costs are not added. The bias is zero in one of the likeliest states, so
    that rewards of one sign give the gain, the law and the bias to relative accuracy.
    """

def cost_of_draining(chain: Chain) -> _Floats | None:
    """What each state still costs if nobody enters, or None if one sweep cannot find that."""

def weigh_change(chain: Chain, changed: Chain, law: _Floats, bias: _Floats) -> tuple[float, float]:
    """What other rates and costs add to the means of the reward and of Q h, admissions apart."""

def time_sweep(chain: Chain, threads: int, instruction_set: str) -> tuple[float, float]:
    """For the benchmarks: a sweep's seconds a state, and the bytes a state it moves unfused."""

# A family of kernels/lanes.hpp, its parameters, the scale, the failure rate and the repair rate.
_SeriesTime: TypeAlias = tuple[str, Sequence[float], float, float, float]
# Each station's index among the times and its capacity (-1 for no limit), the index of the gaps
# between customers (-1 if saturated), and whether blocking comes after service.
_SeriesLine: TypeAlias = tuple[Sequence[int], Sequence[int], int, bool]

class SeriesRuns:
    """Replications of series lines on common random numbers. For one thread at a time."""

    def __init__(
        self,
        times: Sequence[_SeriesTime],
        lines: Sequence[_SeriesLine],
        replications: int,  # a multiple of 16
        seed: int,
        threads: int,
        instruction_set: str,
    ) -> None: ...
    def advance(self, jobs: int) -> _Floats:
        """Pass more jobs through, and return a row of totals for each line and replication.

        A row has the time, and the time that station 1 was full. Then come the jobs' stays, their
        blocked time, their work and their failures, each with an entry for each station.
        """

    def keep(self, lines: Sequence[int]) -> None:
        """Stop all lines but these, which are numbered anew in the order given."""

    @staticmethod
    def bytes(line: _SeriesLine) -> float:
        """Return the most memory that a replication of a line needs."""
