"""A policy as a heat map, in the operator's terms."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._model.chain import Chain, read_policy
from .._model.chain_labels import option_labels
from .._model.classes import customer_classes
from .._model.features import is_priced, is_saturated
from .._model.labels import station_label, with_unit
from .._model.laws.base import Floats
from .._model.model import Model, require_model
from .._model.prices.plans import choose_part, split_policy, truncated_like
from .._model.prices.policy import CLOSED, as_policy, closing_price, is_closed
from .._model.prices.rules import Policy, PriceRule, prices_in
from .._model.room import UNLIMITED, blocks_on_routes
from .._model.states import Mask, blocked_limits, locate, to_index
from .._pricing.chains.results import ChainSolution, DiscountedValues
from .._pricing.exact.solve import Solution
from .style import BLUE, GREY, LITERAL, LONGEST_NAME, panel, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_OPTIONS = 4  # So few keep their colours from panel to panel, in use or not.
_MOST_LEVELS = 12  # Up to this many prices get a colour each.
_MOST_LINES = 40  # Cells get borders if an axis has at most this many.
_LONG = 200  # An axis with more cells leaves out a start at which the price never changes.
_MOST_PANELS = 24
_FULL, _CLOSED = "#d9d9d9", "#3b3b3b"
_TITLE_WIDTH, _LABEL_WIDTH = 50, 44  # characters


@dataclass(frozen=True)
class Slice:
    """The states in which only the stations on the plot's axes vary.

    The axis of a station counts its jobs and, once it is full, the jobs blocked before it.
    """

    model: Model
    axes: tuple[int, ...]  # the stations along x and y, from 0
    jobs: tuple[int, ...]  # at the other stations
    blocked: tuple[int, ...]
    down: tuple[int, ...]
    further: tuple[int, ...]  # the place on each axis of the model after the stations'
    in_plan: tuple[int, int]  # the places of the class and the slot
    heading: str  # that names them

    def extra(self, station: int) -> int:
        """Return the most jobs that can be blocked before a station on an axis."""
        before = station - 1
        most = blocked_limits(self.model)[before]  # index -1 is the last station, with none
        return most if before in self.axes else min(most, self.jobs[before])

    def prices(self, policy: Policy) -> tuple[Floats, Mask]:
        """Return the price or NaN, and whether station 1 is full, as arrays over the axes."""
        capacities = self.model.capacities
        jobs: list[Any] = list(self.jobs)
        blocked: list[Any] = list(self.blocked)
        sizes = [capacities[j] + self.extra(j) + 1 for j in self.axes]
        for j, place in zip(self.axes, np.indices(sizes, sparse=True), strict=True):
            jobs[j] = np.minimum(place, capacities[j])
            if j > 0:
                blocked[j - 1] = place - jobs[j]
        index, exists = to_index(self.model, jobs, blocked, self.further)
        full = exists & (jobs[0] == capacities[0])
        if isinstance(policy, PriceRule):
            regime = self.further[-1] if self.model.arrival_regimes else 0
            policy = prices_in(policy, [*jobs, *blocked, *self.down, regime])
            policy = (
                np.where(np.isinf(policy), closing_price(self.model), policy)
                if np.isinf(policy).any()
                else policy
            )
        elif not isinstance(policy, float):
            policy = policy[tuple(np.where(exists, entry, 0) for entry in index)]
        return np.where(exists & ~full, policy, np.nan), full

    def title(self) -> str:
        model = self.model
        others = [j for j in range(model.stations) if j not in self.axes]
        parts = [f"{self.jobs[j]} at {_name(model, j)}" for j in others if self.jobs[j]]
        for word, counts in (("blocked", self.blocked), ("down", self.down)):
            parts += [f"{n} {word} at {_name(model, j)}" for j, n in enumerate(counts) if n]
        if empty := [j for j in others if not self.jobs[j]]:
            parts.append("other stations empty" if empty[1:] else f"{_name(model, empty[0])} empty")
        if any(model.failure_rates) and not any(self.down):
            parts.append("no server down")
        if model.arrival_regimes is not None:
            regime = self.further[-1]
            parts.append(f"regime {regime} (arrival rate {model.arrival_regimes.rates[regime]:g})")
        lines = [fill(f"With {', '.join(parts)}", _TITLE_WIDTH)] if parts else []
        lines[:0] = [fill(self.heading, _TITLE_WIDTH)] if self.heading else []
        if is_saturated(model):
            lines.insert(0, "The line is saturated, and quotes no price")
        elif not is_priced(model):
            lines.insert(0, "No prices: everyone who finds room enters")
        return "\n".join(lines)


def make_slice(
    model: Model,
    jobs: Sequence[int | str] | None,
    blocked: ArrayLike | None = None,
    down: ArrayLike | None = None,
    regime: int | None = None,
    customer_class: str | None = None,
    slot: int | None = None,
) -> Slice:
    model, in_plan, heading = choose_part(model, customer_class, slot)
    if blocks_on_routes(model):  # Its blocked jobs lie on no axis, so the slice has none.
        model = model.replace(blocking="drop")
    stations, capacities = model.stations, model.capacities
    none = (0,) * stations
    held = none if blocked is None else checks.listed("blocked", blocked, checks.count)
    failed = none if down is None else checks.listed("down", down, checks.count)
    if regime is None and (regimes := model.arrival_regimes) is not None:
        regime = int(np.argmax(np.sign(regimes.rates) * regimes.shares))
    fewest = list(map(min, (*failed, *none), capacities))  # a server that is down holds a job
    names = ("x", "y")[:stations]
    entries = checks.listed("jobs", (*names, *fewest[2:]) if jobs is None else jobs, _entry)
    if len(entries) != stations or sorted(e for e in entries if isinstance(e, str)) != list(names):
        raise ModelError(
            f"a slice's jobs must have {stations} entries, one a station: {' and '.join(names)} "
            f"once each, and numbers for the rest. It has {checks.show(list(entries))}"
        )
    axes = tuple(entries.index(name) for name in names)
    counts = tuple(0 if isinstance(entry, str) else entry for entry in entries)
    # If this is no state, the slice has none. A blocked job needs the next station to be full, but
    # under communication blocking a server that is down needs it to have room.
    likeliest = list(counts)
    for j in axes:
        needs_room = model.blocking == "communication" and j > 0 and fewest[j - 1] > 0
        likeliest[j] = fewest[j] if needs_room else capacities[j]
    index = locate(model, likeliest, held, down=failed, regime=regime)
    for j in axes:
        if j > 0 and held[j - 1]:
            raise ModelError(
                f"blocked[{j - 1}] must be 0: the axis of station {j + 1} shows the jobs that are "
                "blocked before it"
            )
    return Slice(
        model, axes, counts, (*held, 0)[:stations], failed, index[stations:], in_plan, heading
    )


def plot_policy(
    model: Model | Chain | Solution | ChainSolution | DiscountedValues,
    policy: ArrayLike | PriceRule | Mapping[str, Any] | PathLike | None = None,
    path: PathLike | None = None,
    *,
    jobs: Sequence[int | str] | None = None,
    blocked: ArrayLike | None = None,
    down: ArrayLike | None = None,
    regime: int | None = None,
    customer_class: str | None = None,
    slot: int | None = None,
    decision: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the price in each state: a heat map over two stations, or steps if there is one.

    A chain gets a panel for each decision, which shows the chosen option over two of its axes.

    Args:
        model: The line or the chain. Or a result of `solve`, which brings its own policy, as in
            `plot_policy(best, "policy.png")`.
        policy: An array of shape `model.shape`, such as `solve(model).policy`. One that sees the
            phases cannot be drawn. That of a chain is a dict, as `evaluate` takes it.
        path: Where to save the figure, as .png, .svg or .pdf.
        jobs: The slice to draw: "x" and "y" for the stations on the axes, and the jobs at each
            other one. By default `["x", "y", 0, ..., 0]`, with a job for each server that is down.
            For a chain it has an entry for each axis, and "y" may be left out.
        blocked: The blocked jobs at each station, in that slice. By default none.
        down: The servers that are down at each station. By default none.
        regime: The regime of arrivals, from 0. By default the most common one that has arrivals.
        customer_class: The class to draw. By default the one that has the most prices.
        slot: The slot to draw, from 0. By default the busiest.
        decision: Draw only this decision of a chain.
        ax: Draw on these axes, and not in a new figure.
    """
    given: Any = policy
    if isinstance(model, Solution | ChainSolution | DiscountedValues):
        if policy is not None and (path is not None or not isinstance(policy, str | os.PathLike)):
            raise ModelError("a result brings its own policy, so give only a path after it")
        path, given = path if policy is None else given, model.policy
        model = model.chain if isinstance(model, ChainSolution) else model.model
    if isinstance(model, Chain):
        state = {"blocked": blocked, "down": down, "regime": regime}
        for name, value in (state | {"customer_class": customer_class, "slot": slot}).items():
            if value is not None:
                raise ModelError(f"{name} does not apply to a chain: give its slice as jobs")
        return _plot_chain(model, given, path, jobs, decision, ax)
    if not isinstance(model, Model):
        raise ModelError(
            f"model must be a Model, a Chain or a result of solve, not {checks.show(model)}"
        )
    if decision is not None:
        raise ModelError("decision applies only to a chain")
    model = truncated_like(require_model(model), given)
    part = make_slice(model, jobs, blocked, down, regime, customer_class, slot)
    given = split_policy(model, given)[part.in_plan[0]][part.in_plan[1]]
    model = customer_classes(model)[part.in_plan[0]].model
    quoted = given if isinstance(given, PriceRule) else as_policy(model, given)
    prices, full = part.prices(quoted)
    closed = np.isfinite(prices)
    closed[closed] = is_closed(model, prices[closed])
    shown, label = np.where(closed, np.nan, prices), with_unit("Price", model.currency)
    with panel(path, ax) as (figure, ax):
        if model.stations == 1:
            edges = np.arange(prices.size) - 0.5
            ax.stairs(shown[:-1], edges, baseline=None, color=BLUE, linewidth=1.5)
            ax.axvspan(
                edges[-1], edges[-1] + 1, color=_FULL, label=_no_sale(model, "full: no sale")
            )
            runs = np.flatnonzero(np.diff(closed, prepend=False, append=False)).reshape(-1, 2)
            for k, run in enumerate(runs):
                ax.axvspan(*edges[run], color=_CLOSED, alpha=0.6, label=None if k else CLOSED)
            ax.set_ylabel(label, **LITERAL)
            if is_saturated(model):
                ax.set_yticks([])
            ax.legend(loc="upper left")
        else:
            _heat_map(
                ax, shown.T, full.T, closed.T, label, _no_sale(model, f"{_name(model, 0)} is full")
            )
        if title := part.title():
            ax.set_title(title, loc="left", **LITERAL)
        for k, (axis, station) in enumerate(zip((ax.xaxis, ax.yaxis), part.axes, strict=False)):
            start = _first_shown(np.moveaxis(prices, k, 0))
            _label(axis, part, station, start)
    return figure


def _plot_chain(
    chain: Chain, policy: object, path: PathLike | None, jobs: object, only: object, ax: Axes | None
) -> Figure:
    from matplotlib.ticker import MaxNLocator

    chosen, entries = read_policy(chain, policy), _chain_slice(chain, jobs)
    names = list(chosen) if only is None else [checks.choice("decision", only, chosen)]
    if not names:
        raise ModelError("the chain has no decision to draw")
    if len(names) > (most := _MOST_PANELS if ax is None else 1):
        raise ModelError(f"{len(names)} decisions need more panels than {most}: give a decision")
    drawn = [entries.index(name) for name in "xy" if name in entries]
    # The places on x vary along each row of an image, and those on y down each column.
    places = np.indices([chain.shape[k] for k in reversed(drawn)], sparse=True)
    along = dict(zip(reversed(drawn), places, strict=True))
    index: Any = tuple(along.get(k, entry) for k, entry in enumerate(entries))
    fixed = [k for k, size in enumerate(chain.shape) if k not in drawn and size > 1]
    where = ", ".join(f"{_short(chain.axes[k])} = {entries[k]}" for k in fixed)
    with ExitStack() as stack:
        if ax is None:
            rows = 2 if len(names) == 4 else -(-len(names) // 3)
            figure, axes = stack.enter_context(panels(path, len(names), rows))
        else:
            figure, axes = stack.enter_context(panel(path, ax))[0], [ax]
        for name, ax in zip(names, axes, strict=True):
            options = np.broadcast_to(chosen[name], chain.shape)[index]
            labels = list(map(_short, option_labels(chain.decisions[name])))
            _draw_options(ax, options, _has_no_effect(chain, name, index), labels)
            title = _short(name) + (f", with {where}" if where else "")
            ax.set_title(fill(title, _TITLE_WIDTH), loc="left", **LITERAL)
            for axis, k in zip((ax.xaxis, ax.yaxis), drawn, strict=False):
                axis.set_label_text(_short(chain.axes[k]), **LITERAL)
                axis.set_major_locator(
                    MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
                )
    return figure


def _chain_slice(chain: Chain, jobs: object) -> list[int | str]:
    """Return "x", "y" or a place for each axis. By default the first two counts are drawn."""
    axes = range(len(chain.shape))
    if jobs is None:
        first, *rest = sorted(axes, key=lambda k: (chain.shape[k] == 1, k in chain.phases))
        drawn = {first: "x"} | {k: "y" for k in rest[:1] if chain.shape[k] > 1}
        return [drawn.get(k, 0) for k in axes]
    entries = list(checks.listed("jobs", jobs, _entry))
    names = sorted(entry for entry in entries if isinstance(entry, str))
    if len(entries) != len(axes) or names not in (["x"], ["x", "y"]):
        raise ModelError(
            f"a slice's jobs must have {len(axes)} entries, one an axis: x once, y at most once, "
            f"and numbers for the rest. It has {checks.show(entries)}"
        )
    for name, entry, size in zip(chain.axes, entries, chain.shape, strict=True):
        if isinstance(entry, int) and entry >= size:
            raise ModelError(f"the axis {checks.show(name)} ends at {size - 1}, before {entry}")
    return entries


def _has_no_effect(chain: Chain, decision: str, index: tuple[Any, ...]) -> Mask:
    """Return where no option's event can happen and all earn alike, as for a price at no room."""

    def here(numbers: Any) -> Any:
        return np.broadcast_to(numbers, chain.shape)[index]

    options = chain.decisions[decision]
    matters = here(False)
    for option in options:
        matters |= here(option.reward) != here(options[0].reward)
        for event in option.events:
            happens = here(event.rate) > 0
            for place, step, size in zip(index, event.move, chain.shape, strict=True):
                happens &= (-step <= place) & (place < size - step)
            matters |= happens
    return np.asarray(~matters)


def _draw_options(ax: Axes, options: Any, idle: Mask, labels: Sequence[str]) -> None:
    """Draw the options' positions as steps or a heat map. Of many, only those in use are listed."""
    used = np.arange(len(labels)) if len(labels) <= _FEW_OPTIONS else np.unique(options[~idle])
    ranks = np.where(idle, np.nan, np.searchsorted(used, options))
    names = [labels[k] for k in used.tolist()]
    if options.ndim == 1:
        ax.stairs(ranks, np.arange(ranks.size + 1) - 0.5, baseline=None, color=BLUE, linewidth=1.5)
        for run in np.flatnonzero(np.diff(idle, prepend=False, append=False)).reshape(-1, 2):
            ax.axvspan(*run - 0.5, color=_FULL)
        ax.set_ylabel("Option (grey: no effect)" if idle.any() else "Option")
        ax.set_ylim(-0.5, max(used.size, 1) - 0.5)
        scale: Any = ax.yaxis
    else:
        scale = _heat_map(
            ax, ranks, idle, np.zeros_like(idle), "Option", "no effect", np.arange(used.size)
        )
    step = max(-(-used.size // _MOST_LEVELS), 1)
    scale.set_ticks(range(0, used.size, step), labels=names[::step], **LITERAL)


def _entry(key: str, value: object) -> int | str:
    return value if isinstance(value, str) else checks.count(key, value)


def _no_sale(model: Model, words: str) -> str:
    """Return the words for a full first station, unless its room is unlimited."""
    return "the solver's cut-off" if model.buffers[0] == UNLIMITED else words


def _name(model: Model, station: int) -> str:
    return _short(station_label(model, station))


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 3]}..."


def _heat_map(
    ax: Axes, prices: Floats, full: Mask, closed: Mask, label: str, grey: str, shown: Any = ()
) -> Any:
    """Draw the map, and return its colour bar, which has the levels in `shown` too."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    options: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "none"}
    ax.grid(False)
    ax.imshow(np.where(full, 0.0, np.nan), cmap=ListedColormap([_FULL]), **options)
    if closed.any():
        ax.imshow(np.where(closed, 0.0, np.nan), cmap=ListedColormap([_CLOSED]), **options)
    levels = np.union1d(prices[np.isfinite(prices)], shown)
    if levels.size > _MOST_LEVELS:
        bar = ax.figure.colorbar(ax.imshow(prices, cmap="viridis", **options), ax=ax)
    else:
        # Each price gets one colour, however unevenly the prices are spaced.
        ranks = np.where(np.isfinite(prices), np.searchsorted(levels, prices), np.nan)
        count = max(levels.size, 1)
        shades = colormaps["viridis"](np.linspace(0.25, 0.85, count))
        colours = ListedColormap(shades if levels.size else [_FULL])
        image = ax.imshow(ranks, cmap=colours, vmin=-0.5, vmax=count - 0.5, **options)
        bar = ax.figure.colorbar(image, ax=ax)
        bar.set_ticks(range(levels.size), labels=[f"{price:,.8g}" for price in levels])
    drawn = {f"grey: {grey}": full, f"black: {CLOSED}": closed}
    keys = [key for key, cells in drawn.items() if cells.any()]
    joint = "\n" if closed.any() or "(" in label else " "
    bar.set_label(joint.join([label, *(f"({key})" for key in keys)]), **LITERAL)
    if max(prices.shape) <= _MOST_LINES:
        for lines, size in zip((ax.axhline, ax.axvline), prices.shape, strict=True):
            for edge in np.arange(1, size) - 0.5:
                lines(edge, color="white", linewidth=0.5)
    return bar


def _first_shown(prices: Floats) -> int:
    """Return where the first axis starts. On a long one, prices often change only at the end."""
    rows = np.nan_to_num(prices, nan=-1).reshape(len(prices), -1)
    changing = len(rows) - int((rows != rows[0]).any(axis=1).argmax())
    if len(rows) <= _LONG or changing > len(rows) / 10:
        return 0
    return len(rows) - max(2 * changing, 20)


def _label(axis: Any, part: Slice, station: int, start: int) -> None:
    from matplotlib.ticker import MaxNLocator

    capacity, extra = part.model.capacities[station], part.extra(station)
    end = capacity + extra
    locator = MaxNLocator(10 if end < 1000 else 5, steps=[1, 2, 5, 10], integer=True)
    ticks = [int(tick) for tick in locator.tick_values(start, end) if start <= tick <= end]
    names = [f"{t:,}" if t <= capacity else f"{capacity}+{t - capacity}" for t in ticks]
    axis.set_ticks(ticks, names)
    label = f"Jobs at {_name(part.model, station)}"
    if extra:
        label += f" + blocked at {_name(part.model, station - 1)}"
        line = axis.axes.axvline if axis.axis_name == "x" else axis.axes.axhline
        line(capacity + 0.5, color=GREY, linewidth=1, linestyle="--")
    label = fill(label, _LABEL_WIDTH)
    if start:
        label += f"\n(no price changes below {start:,})"
    axis.set_label_text(label, **LITERAL)
    axis.axes.set(**{f"{axis.axis_name}lim": (start - 0.5, end + 0.5)})
