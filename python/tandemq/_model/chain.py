"""A user's own controlled chain: its events and options, checked and made immutable."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.errors import ModelError
from .keys import read_demand
from .laws.base import Floats

T = TypeVar("T")

MAX_AXES = 32
MAX_STATES = 2**56
MAX_OPTIONS = 100_000  # This counts the options of all decisions, and their events.
_LARGEST = 1e100  # Products of a few rates and rewards of this size still fit in float64.


@dataclass(frozen=True, eq=False)
class Event:
    """A transition. Where its move would leave the box, it does not happen and pays nothing.

    Attributes:
        move: The whole number that it adds to each coordinate.
        rate: A number, or an array that broadcasts to the chain's shape.
        reward: A number or an array, which is paid each time that the event happens.
    """

    move: Sequence[int]
    rate: ArrayLike
    reward: ArrayLike = 0


@dataclass(frozen=True, eq=False)
class Option:
    """One way to make a decision.

    Attributes:
        events: The events that can happen while it is chosen.
        reward: A number or an array, which is earned per unit time while it is chosen.
        name: A label for plots and tables.
    """

    events: Sequence[Event] = ()
    reward: ArrayLike = 0
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """A controlled Markov chain in continuous time, whose states are the points of a box.

    It keeps its own read-only copy of each array, without the axes along which that is constant.

    Attributes:
        shape: The number of positions on each axis.
        reward: A number, or an array that broadcasts to the shape, earned per unit time.
        events: The events that happen whatever is decided.
        decisions: Each decision's list of options, by name. In each state one option of each
            decision is chosen, and their effects add.
        axes: A name for each axis. By default they are "x1", "x2" and so on.
        phases: The axes, by name or position, whose values are labels and not counts. Multigrid
            does not merge their values. This affects the speed, and never the answer.

    Raises:
        ModelError: A part is not valid. The message names it.
    """

    shape: Sequence[int]
    reward: ArrayLike = 0
    events: Sequence[Event] = ()
    decisions: Mapping[str, Sequence[Option]] = field(default_factory=dict)
    _: KW_ONLY
    axes: Sequence[str] = ()
    phases: Sequence[int | str] = ()

    def __post_init__(self) -> None:
        reader = _Reader(_read_shape(self.shape))
        axes = _read_axes(self.axes, len(reader.shape))
        if not isinstance(self.decisions, Mapping):
            raise ModelError(
                "decisions must be a dict from each decision's name to its options, not "
                + checks.show(self.decisions)
            )
        vars(self).update(
            shape=reader.shape,
            reward=reader.numbers("reward", self.reward),
            events=_each("events", self.events, reader.event),
            decisions=_Frozen(map(reader.decision, self.decisions, self.decisions.values())),
            axes=axes,
            phases=_each("phases", self.phases, lambda key, axis: _read_axis(key, axis, axes)),
        )

    @property
    def states(self) -> int:
        """The number of states."""
        return math.prod(self.shape)

    def replace(self, /, **changes: Any) -> Chain:
        """Return a chain with other values for some of these attributes."""
        checks.keys("a chain", changes, (), tuple(vars(self)))
        return dataclasses.replace(self, **changes)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle is checked as it loads, which also makes its arrays read-only again."""
        return _unpickle, (vars(self) | {"decisions": dict(self.decisions)},)

    def __repr__(self) -> str:
        options = {name: len(options) for name, options in self.decisions.items()}
        return f"Chain(shape={self.shape}, events={len(self.events)}, options={options})"


def _unpickle(parts: dict[str, Any]) -> Chain:
    return Chain(**parts)


def pricing(
    move: Sequence[int], arrival_rate: ArrayLike, prices: ArrayLike, reservation_price: Any = None
) -> list[Option]:
    """Return an option for each price, in the order given, to use as a decision.

    Args:
        move: The move that a customer makes by accepting the price, and paying it.
        arrival_rate: The rate of potential customers, as a number or an array.
        prices: The prices that may be quoted. To allow a refusal, add `Option()` to the result.
        reservation_price: The most that customers will pay, in any form that a `Model` takes. By
            default, all accept any price.
    """
    quoted = checks.listed("prices", prices, checks.number)
    if len(quoted) > MAX_OPTIONS:
        raise _too_many_options()
    rate = _compact("arrival_rate", arrival_rate)
    shares = np.ones(len(quoted))
    if reservation_price is not None:
        shares = read_demand("reservation_price", reservation_price)(np.array(quoted))
    return [
        Option([Event(move, rate * share, price)], name=f"{price:.10g}")
        for price, share in zip(quoted, shares.tolist(), strict=True)
    ]


def require_chain(chain: object) -> Chain:
    if not isinstance(chain, Chain):
        raise ModelError(f"chain must be a Chain, not {checks.show(chain)}")
    return chain


def all_options(chain: Chain) -> list[Option]:
    """Return what always happens, as an option, and then the options of every decision."""
    return [Option(chain.events, chain.reward), *itertools.chain(*chain.decisions.values())]


def largest_reward(chain: Chain) -> float:
    """Return the largest size of any one part of the reward per unit time."""
    options = all_options(chain)
    rewards = [option.reward for option in options]
    rewards += [np.multiply(e.rate, e.reward) for option in options for e in option.events]
    return max(float(np.abs(reward).max()) for reward in rewards)


def chain_fingerprint(chain: Chain) -> str:
    """Return a digest of all that affects a chain's answers, which is the same on any machine."""
    digest = hashlib.sha256()
    own: dict[int, bytes] = {}

    def add_numbers(numbers: Any) -> None:
        if id(numbers) not in own:
            data = np.asarray(numbers, "<f8", order="C")
            own[id(numbers)] = repr(data.shape).encode() + hashlib.sha256(data.data).digest()
        digest.update(own[id(numbers)])

    digest.update(repr(chain.shape).encode())
    for name, options in [("", [Option(chain.events, chain.reward)]), *chain.decisions.items()]:
        for option in options:
            digest.update(ascii((name, [event.move for event in option.events])).encode())
            add_numbers(option.reward)
            for event in option.events:
                add_numbers(event.rate)
                add_numbers(event.reward)
    return digest.hexdigest()


def read_policy(chain: Chain, policy: object) -> dict[str, NDArray[np.int32]]:
    """Check a policy, and return each decision's options as an array with the chain's axes.

    An axis has length 1 if the policy did not have it. A decision with one option may be left out.
    """
    given = {} if policy is None else policy
    if not isinstance(given, Mapping):
        raise ModelError(
            "a chain's policy must be a dict from each decision's name to the positions of its "
            f"options, not {checks.show(policy)}"
        )
    settled = [name for name, options in chain.decisions.items() if len(options) == 1]
    checks.keys("policy", given, [name for name in chain.decisions if name not in settled], settled)
    arrays = {}
    for name, options in chain.decisions.items():
        key = f"policy[{checks.show(name)}]"
        if isinstance(own := given.get(name, 0), str):
            names = [option.name for option in options]
            own = names.index(checks.choice(key, own, list(filter(None, names))))
        array = _broadcastable(key, own, tuple(chain.shape))
        wrong = (array < 0) | ~(array < len(options))
        if array.dtype.kind == "f":
            wrong |= array != np.floor(array)
        if wrong.any():
            raise ModelError(
                f"{key} must hold the positions of options, from 0 to {len(options) - 1}, but is "
                + _first(array, wrong)
            )
        arrays[name] = array.astype(np.int32, copy=False)
    return arrays


class _Frozen(Mapping[str, tuple[Option, ...]]):
    """A dict that cannot be changed. Python's own proxy cannot be pickled."""

    def __init__(self, items: Any) -> None:
        self._items: dict[str, tuple[Option, ...]] = dict(items)

    def __getitem__(self, name: str) -> tuple[Option, ...]:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __or__(self, other: Mapping[str, Sequence[Option]]) -> dict[str, Sequence[Option]]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(self._items)


class _Reader:
    """Checks the parts of one chain. An array that several parts share is copied only once."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._copies: dict[int, tuple[object, float | Floats]] = {}
        self._parts = 0

    def numbers(self, key: str, given: object, least: float = -_LARGEST) -> float | Floats:
        if id(given) not in self._copies:
            self._copies[id(given)] = given, _compact(key, _broadcastable(key, given, self.shape))
        numbers = self._copies[id(given)][1]
        if not least <= np.min(numbers) <= np.max(numbers) <= _LARGEST:
            array = np.asarray(numbers)
            for rule, wrong in [
                ("be finite", ~np.isfinite(array) & ((array != -np.inf) | (least == 0))),
                ("be finite (to forbid an option, use -1e30)", array == -np.inf),
                ("not be negative", (array < 0) & (least == 0)),
                (f"be at most {_LARGEST:g} in size", abs(array) > _LARGEST),
            ]:
                if wrong.any():
                    raise ModelError(f"{key} must {rule}, but is {_first(array, wrong)}")
        return numbers

    def event(self, key: str, event: object) -> Event:
        if not isinstance(event, Event):
            raise ModelError(f"{key} must be an Event, not {checks.show(event)}")
        self._count()
        move = _whole_numbers(f"{key}.move", event.move, -checks.MAX_COUNT)
        if len(move) != len(self.shape):
            raise ModelError(
                f"{key}.move is {checks.show(move)}, but it needs one entry for each axis of the "
                f"shape {self.shape}"
            )
        rate = self.numbers(f"{key}.rate", event.rate, 0)
        return Event(move, rate, self.numbers(f"{key}.reward", event.reward))

    def option(self, key: str, option: object) -> Option:
        if not isinstance(option, Option):
            raise ModelError(f"{key} must be an Option, not {checks.show(option)}")
        self._count()
        return Option(
            _each(f"{key}.events", option.events, self.event),
            self.numbers(f"{key}.reward", option.reward),
            name=None if option.name is None else _read_name(f"{key}.name", option.name),
        )

    def decision(self, name: object, options: object) -> tuple[str, tuple[Option, ...]]:
        key = f"decisions[{checks.show(name)}]"
        if not (checked := _each(key, options, self.option)):
            raise ModelError(f"{key} needs at least one option")
        return _read_name("a decision's name", name), checked

    def _count(self) -> None:
        self._parts += 1
        if self._parts > MAX_OPTIONS:
            raise _too_many_options()


def _too_many_options() -> ModelError:
    return ModelError(f"a chain may have at most {MAX_OPTIONS:,} options and events in all")


def _each(key: str, given: object, read: Callable[[str, Any], T]) -> tuple[T, ...]:
    if isinstance(given, str | bytes) or not isinstance(given, Sequence | Iterator | np.ndarray):
        raise ModelError(f"{key} must be a list, not {checks.show(given)}")
    return tuple([read(f"{key}[{index}]", item) for index, item in enumerate(given)])


def _whole_numbers(key: str, given: Any, least: int) -> tuple[int, ...]:
    """Read a number for each axis. A chain with one axis needs no list."""
    listed = [given] if isinstance(given, int | np.integer) else given
    return checks.listed(key, listed, lambda key, value: checks.count(key, value, least))


def _read_shape(given: object) -> tuple[int, ...]:
    shape = _whole_numbers("shape", given, 1)
    if len(shape) > MAX_AXES:
        raise ModelError(f"shape has {len(shape):,} axes, and the limit is {MAX_AXES}")
    if math.prod(shape) > MAX_STATES:
        raise ModelError(
            f"the shape {checks.show(shape)} gives about 1e{math.log10(math.prod(shape)):.0f} "
            "states, which are too many to number"
        )
    return shape


def _read_name(key: str, given: object) -> str:
    if not isinstance(given, str) or not given.strip():
        raise ModelError(f"{key} must be text, not {checks.show(given)}")
    return str(given)


def _read_axes(given: object, count: int) -> tuple[str, ...]:
    names = _each("axes", given, _read_name) or tuple(f"x{k + 1}" for k in range(count))
    if len(set(names)) != count or len(names) != count:
        raise ModelError(f"axes must be {count} different names, not {checks.show(names)}")
    return names


def _read_axis(key: str, given: object, axes: tuple[str, ...]) -> int:
    if isinstance(given, str):
        return axes.index(checks.choice(key, given, axes))
    if (position := checks.count(key, given, -len(axes))) >= len(axes):
        raise ModelError(f"{key} must be an axis, from 0 to {len(axes) - 1}, not {position}")
    return position % len(axes)


def _as_array(key: str, given: Any) -> NDArray[Any]:
    """Return a view of real numbers, with length 1 on each axis that only repeats them."""
    if np.ma.is_masked(given):
        raise ModelError(f"{key} has masked entries: fill them with numbers")
    try:
        array = np.asarray(given)
    except ValueError:
        raise ModelError(f"{key} has rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        if array.ndim == 0 and not callable(given):
            return np.asarray(checks.number(key, given))
        raise ModelError(f"{key} must be a number or an array of them, not {checks.show(given)}")
    return array


def _broadcastable(key: str, given: object, shape: tuple[int, ...]) -> NDArray[Any]:
    array = _as_array(key, given)
    padded = (1,) * (len(shape) - array.ndim) + array.shape
    if len(padded) != len(shape) or any(
        n not in (1, m) for n, m in zip(padded, shape, strict=True)
    ):
        raise ModelError(
            f"{key} has the shape {array.shape}, which does not broadcast to the chain's, {shape}"
        )
    array = array.reshape(padded)
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


def _compact(key: str, given: object) -> float | Floats:
    """Return a number, or a read-only copy with length 1 on the axes where it is constant."""
    array = _as_array(key, given)
    for axis in range(array.ndim):
        along = np.moveaxis(array, axis, 0)
        if len(along) > 1 and np.array_equal(along[0], along[-1]) and (along == along[0]).all():
            array = np.moveaxis(along[:1], 0, axis)
    if array.size == 1:
        return float(array.item()) + 0.0
    copy = np.add(array, 0.0, dtype=np.float64, order="C")  # The sum turns -0.0 into 0.0.
    copy.flags.writeable = False
    return np.asarray(copy)


def _first(array: NDArray[Any], wrong: NDArray[np.bool_]) -> str:
    """Describe the first wrong entry, and say where it is."""
    index = tuple(map(int, np.unravel_index(np.argmax(wrong), wrong.shape)))
    return checks.show(array[index]) + (f" in the state {index}" if array.size > 1 else "")
