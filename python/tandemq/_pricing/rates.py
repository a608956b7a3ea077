"""How the gaps close as the first buffer grows, and the rate that is fitted to them."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.errors import ConvergenceError, ModelError
from .._base.tabular import Tabular
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import is_saturated, stand_in_notes
from .._model.laws.base import Floats
from .._model.model import Model, require_model
from .compare import Comparison, gap_in, own_bounds, own_gap, run_comparison, unrefined_note
from .exact.compiling import compile_model
from .exact.engine import DEFAULT_TOL, check_memory
from .gaps import SMALLEST, Gap


@dataclass(frozen=True, repr=False, kw_only=True)
class RateFit(Tabular):
    """A fit of `constant * rate ** buffer` to the gaps. `fit_rate` returns it.

    Attributes:
        rate: The factor on the gap for each added place. Under 1 if the gap closes.
        constant: The fitted gap at a buffer of 0.
        standard_error: The rate's, from the scatter about the fit. NaN with only two points.
        r_squared: The share of the variance of log(gap) that the fit explains.
        used: The buffers that were fitted.
        left_out: The buffers whose gap was not resolved, or was zero or infinite.
    """

    rate: float
    constant: float
    standard_error: float
    r_squared: float
    used: tuple[float, ...]
    left_out: tuple[float, ...]

    def __repr__(self) -> str:
        left_out = f", left_out={checks.show(list(self.left_out))}" if self.left_out else ""
        return (
            f"RateFit(rate={self.rate:.8g}, constant={self.constant:.6g}, "
            f"standard_error={self.standard_error:.2g}, r_squared={self.r_squared:.8g}, "
            f"points={len(self.used)}{left_out})"
        )


def fit_rate(buffers: ArrayLike, gaps: ArrayLike) -> RateFit:
    """Fit `constant * rate ** buffer` to the gaps, by least squares on their logarithms.

    A gap of 0, as `compare` gives for one that it cannot resolve, has no logarithm. It is left
    out, and so is one that is negative, infinite, NaN or None. `left_out` lists their buffers.

    Raises:
        ModelError: The lists differ in length, or fewer than two different buffers are left.
    """
    sizes = checks.listed("buffers", buffers, checks.non_negative)
    values = checks.listed("gaps", gaps, _gap)
    if len(sizes) != len(values):
        raise ModelError(f"buffers has {len(sizes)} entries, but gaps has {len(values)}")
    usable = np.array(values) > 0
    x, y = np.array(sizes)[usable], np.log(np.array(values)[usable])
    if np.unique(x).size < 2:
        raise ModelError(
            "gaps must be resolved and above 0 at two different buffers or more to fit a rate, "
            f"but that holds at {np.unique(x).size}"
        )
    # scipy.stats.linregress takes the scatter from 1 - r^2, which a near-perfect fit rounds away.
    dx, dy = x - x.mean(), y - y.mean()
    slope = float(dx @ dy / (dx @ dx))
    scatter = float(np.sum((dy - slope * dx) ** 2))
    error = math.sqrt(scatter / (x.size - 2) / (dx @ dx)) if x.size > 2 else math.nan
    with np.errstate(over="ignore"):
        rate, constant = np.exp([slope, y.mean() - slope * x.mean()]).tolist()
    named = [int(size) if size.is_integer() else size for size in sizes]
    return RateFit(
        rate=rate,
        constant=constant,
        standard_error=rate * error,
        r_squared=1 - scatter / float(dy @ dy) if np.ptp(y) else 1.0,
        used=tuple(size for size, ok in zip(named, usable, strict=True) if ok),
        left_out=tuple(size for size, ok in zip(named, usable, strict=True) if not ok),
    )


def _gap(key: str, value: Any) -> float:
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return 0.0
    return checks.number(key, value)


GAPS = ("simple", "static")
MOST_BUFFERS = 100_000
DEFAULT_LIMIT = 100_000

# A gap may rise before it falls. Buffers are tried one by one while they and the line are small.
_SCAN_BUFFERS, _SCAN_STATES = 64, 20_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BufferSweep(Tabular):
    """The results of `compare` as the first station's buffer varies. `buffer_sweep` returns it.

    Each array has an entry for each buffer, which means what it does in a `Comparison`.

    Attributes:
        model: The model whose first buffer was varied.
        buffers: The sizes of the first buffer.
        dynamic_gains: The gain of the best policy.
        informed_gains: The most that a policy could earn if it saw the phases of times.
        static_prices: The best single price.
        static_gains: The gain of that price.
        static_proved: Whether bounds showed that price to be the best.
        static_gaps: The share of the dynamic gain that it gives up.
        static_gap_bounds: A lower and an upper bound on each gap, in two columns.
        static_resolved: False where the gap could not be measured. One too small is given as 0.
        simple_price: The simple price. It is one number, as it does not depend on the buffer.
        simple_gains: The gain of that price.
        simple_gaps: The share of the dynamic gain that it gives up.
        simple_gap_bounds: A lower and an upper bound on each gap, in two columns.
        simple_resolved: False where the gap could not be measured. One too small is given as 0.
        upper_bound: One number: no policy earns more, at any buffer.
    """

    model: Model
    buffers: NDArray[np.int64]
    dynamic_gains: Floats
    static_prices: Floats
    static_gains: Floats
    simple_gains: Floats
    simple_gaps: Floats
    static_gaps: Floats
    simple_gap_bounds: Floats
    static_gap_bounds: Floats
    simple_resolved: NDArray[np.bool_]
    static_resolved: NDArray[np.bool_]
    simple_price: float
    upper_bound: float
    static_proved: NDArray[np.bool_] | None = None
    _dynamic_bounds: Floats | None = None  # the bounds on `dynamic_gains`, in two columns
    informed_gains: Floats = field(default_factory=lambda: np.zeros(0))
    _shown_gaps: dict[str, list[tuple[float, float, float, bool]]] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"informed_gains": state["dynamic_gains"]} | state)

    def fit(self, *, gap: str = "simple") -> RateFit:
        """Fit a geometric decay to the "simple" or the "static" gaps, as `fit_rate` does."""
        return fit_rate(self.buffers, getattr(self, f"{checks.choice('gap', gap, GAPS)}_gaps"))

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=2, formatter={"float": "{:.4g}".format}):
            names = ("buffers", "simple_gaps", "static_gaps")
            parts = [
                f"{n}={np.array2string(getattr(self, n), 1000, separator=', ')}" for n in names
            ]
        unresolved = int((~(self.simple_resolved & self.static_resolved)).sum())
        unproved = 0 if self.static_proved is None else int((~self.static_proved).sum())
        counts = {"unresolved": unresolved, "unproved": unproved}
        parts += [f"{name}={count}" for name, count in counts.items() if count]
        if note := unrefined_note(self.model, not unresolved):
            parts.append(note)
        parts += stand_in_notes(self.model)
        return f"BufferSweep({', '.join(parts)})"


def gaps_in(sweep: BufferSweep, gap: str) -> list[Gap]:
    """Return the "simple" or the "static" gap at each buffer, as `gap_in` gives it."""
    assert sweep._shown_gaps is not None
    return [Gap(*entry) for entry in sweep._shown_gaps[gap]]


@silences_inner_calls
def buffer_sweep(
    model: Model,
    buffers: ArrayLike,
    *,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
) -> BufferSweep:
    """Run `compare` with each of `buffers` as the first station's buffer, giving a `BufferSweep`.

    The options and errors are those of `solve`.
    """
    sizes = checks.listed("buffers", buffers, checks.count)
    if len(sizes) > MOST_BUFFERS:
        raise ModelError(f"buffers has more than {MOST_BUFFERS:,} entries")
    largest = _with_first(_with_arrivals(model), max(sizes))
    # We refuse a line that is too large before any time is spent.
    check_memory(largest, compile_model(largest), "evaluate", "auto")
    warn_uncovered(model)
    rows = [_compare_at(model, size, tol, method, threads) for size in sizes]

    def column(name: str) -> NDArray[np.float64]:
        return np.array([getattr(row, name) for row in rows])

    return BufferSweep(
        model=model,
        buffers=np.array(sizes, dtype=np.int64),
        dynamic_gains=column("dynamic_gain"),
        static_prices=column("static_price"),
        static_gains=column("static_gain"),
        simple_gains=column("simple_gain"),
        simple_gaps=column("simple_gap"),
        static_gaps=column("static_gap"),
        simple_gap_bounds=column("simple_gap_bounds"),
        static_gap_bounds=column("static_gap_bounds"),
        simple_resolved=column("simple_gap_resolved").astype(np.bool_),
        static_resolved=column("static_gap_resolved").astype(np.bool_),
        simple_price=rows[0].simple_price,
        upper_bound=rows[0].upper_bound,
        static_proved=column("static_proved").astype(np.bool_),
        _dynamic_bounds=np.array([own_bounds(row, "dynamic") for row in rows]),
        informed_gains=column("informed_gain"),
        _shown_gaps={gap: [gap_in(row, gap)[:] for row in rows] for gap in GAPS},
    )


@silences_inner_calls
def smallest_buffer(
    model: Model,
    target: float,
    *,
    gap: str = "simple",
    limit: int = DEFAULT_LIMIT,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
) -> int | None:
    """Find the smallest first buffer whose "simple" or "static" gap is under `target`.

    Small buffers are tried in turn. Beyond them the search bisects, which assumes that the gap
    crosses the target only once. The result is None if the gap stops falling above the target, as
    on an overloaded line, or is still above it at a buffer of `limit`. The other options are those
    of `solve`.

    Raises:
        ConvergenceError: The gap is not known well enough to say if it is under the target.
    """
    _with_arrivals(model)
    target, limit = check_target(target), checks.count("limit", limit)
    gap = checks.choice("gap", gap, GAPS)
    warn_uncovered(model)

    @cache
    def gap_at(size: int) -> float:
        found = own_gap(_compare_at(model, size, tol, method, threads), gap)
        if not found.resolved and found.lower < target <= found.upper:
            note = unrefined_note(model, False)
            advice = f"as {note}" if note else "or the method 'direct'"
            raise ConvergenceError(
                f"at a first buffer of {size}, the {gap} gap is known only to be below "
                f"{found.upper:.2g}, not whether it is below {target:g}. Use a smaller tol, "
                f"{advice}."
            )
        return found.value

    chain = compile_model(_with_first(model, 0))
    rest = chain.states // chain.shape[0]
    above = min(_SCAN_BUFFERS, _SCAN_STATES // rest, limit)
    for size in range(above + 1):
        if gap_at(size) < target:
            return size
    stalls = 0  # doublings in a row over which the gap hardly fell
    while True:
        if above == limit or stalls == 2:
            return None
        below = min(2 * above + 2, limit)
        if gap_at(below) < target:
            break
        fell = gap_at(above) - gap_at(below) > 0.02 * (gap_at(below) - target)
        above, stalls = below, 0 if fell or below < _SCAN_BUFFERS // 2 else stalls + 1
    return bisect_left(range(below), True, above + 1, key=lambda size: gap_at(size) < target)


def check_target(target: object) -> float:
    result = checks.positive("target", target)
    if result <= SMALLEST:
        raise ModelError(f"target must be above {SMALLEST:g}, the smallest gap that is resolved")
    return result


def _with_arrivals(model: Model) -> Model:
    if is_saturated(require_model(model)):
        raise ModelError(
            "a saturated line has no first buffer to vary, since station 1 always has work. "
            "Give it an arrival_rate, or vary the other buffers in a study."
        )
    return model


def _with_first(model: Model, size: int) -> Model:
    return model.replace(buffers=(size, *model.buffers[1:]))


def _compare_at(
    model: Model, size: int, tol: float, method: str, threads: int | None
) -> Comparison:
    try:
        return run_comparison(
            _with_first(model, size), False, tol, method, threads, keep_policy=False
        )
    except ConvergenceError as error:
        raise ConvergenceError(f"at a first buffer of {size}: {error}", error.solution) from None
