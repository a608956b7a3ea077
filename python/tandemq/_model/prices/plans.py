"""Policies for classes and slots.

A plan has a plain policy for each class and slot, as `plan[k][slot]`. A model with neither key has
the plan `((policy,),)`. A policy that holds in several slots is the same object in each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from .. import room
from ..classes import customer_classes, slot_count
from ..features import has_phases
from ..labels import slot_labels
from ..model import Model, stated_prices
from ..states import price_list
from .policy import as_policy

T = TypeVar("T")

Plan: TypeAlias = tuple[tuple[T, ...], ...]


def as_plan(
    model: Model,
    policy: Any,
    check: Callable[[Model, Any], T] = as_policy,  # type: ignore[assignment]
) -> Plan[T]:
    """Split a user's policy by class and slot, and check each part against its class's model."""
    return map_plan(model, split_policy(model, policy), check)


def map_plan(model: Model, plan: Plan[Any], function: Callable[[Model, Any], T]) -> Plan[T]:
    """Call `function` once with each distinct part of a plan, and with its class's model."""
    rows = []
    for (name, own, _), parts in zip(customer_classes(model), plan, strict=True):
        found: dict[int, T] = {}
        for slot, part in enumerate(parts):
            try:
                if id(part) not in found:
                    found[id(part)] = function(own, part)
            except ModelError as error:
                places = [f"the class {checks.show(name)}"] if name else []
                places += [f"slot {slot}, counting from 0"] if part is not parts[slot - 1] else []
                if not places:
                    raise
                raise type(error)(f"for {' in '.join(places)}: {error}") from None
        rows.append(tuple([found[id(part)] for part in parts]))
    return tuple(rows)


def split_policy(model: Model, policy: Any) -> Plan[Any]:
    """Split a user's policy by class and slot, and leave its parts unchecked."""
    return tuple([_by_slot(model, part) for part in _by_class(model, policy)])


def _by_class(model: Model, policy: Any) -> list[Any]:
    if model.classes is None:
        if isinstance(policy, Mapping):
            raise ModelError("policy is a dictionary, by class, but the model has no classes")
        return [policy]
    menus = {str(each.name): set(stated_prices(each.model)) for each in customer_classes(model)}
    only = {name: min(menu) for name, menu in menus.items() if len(menu) == 1}
    if policy is None and len(only) == len(menus):
        policy = {}
    if not isinstance(policy, Mapping):
        example = {name: max(menu) for name, menu in menus.items()}
        raise ModelError(
            "the model has classes, so policy must be a dictionary with the prices of each, such "
            f"as {checks.show(example)}, not {checks.show(policy)}"
        )
    checks.keys("policy", policy, [name for name in menus if name not in only], list(only))
    return [policy[name] if name in policy else only[name] for name in menus]


def _by_slot(model: Model, policy: Any) -> tuple[Any, ...]:
    if model.schedule is None:
        return (policy,)
    slots, axes = slot_count(model), len(model.axes)
    if hasattr(policy, "__array__"):
        policy = np.asarray(policy)
    if not (depth := _depth(policy)):
        return (policy,) * slots
    fits = len(policy) == slots
    if depth == 1 and axes == 1:
        # If the slots are as many as the states, a list is by slot and an array is by state.
        is_by_slot = fits and (isinstance(policy, list | tuple) or model.shape != (slots,))
        is_by_slot |= len(policy) != model.shape[0] and room.UNLIMITED not in model.buffers
    elif depth > axes and has_phases(model) and isinstance(policy, np.ndarray):
        is_by_slot = depth == axes + 1 and fits
        is_by_slot |= policy.shape[: axes + 1] == (slots, *model.shape)
    else:
        is_by_slot = depth != axes
    if not is_by_slot:
        return (policy,) * slots
    if not fits:
        raise ModelError(
            f"policy has {len(policy)} entries, but must have one for each of the schedule's "
            f"{slots} slots, or be an array of the model's shape, {model.shape}"
        )
    return tuple(policy)


def _depth(policy: Any) -> int:
    """Return the number of axes of an array, or of a list's first entries."""
    if isinstance(policy, list | tuple):
        return 1 + (_depth(policy[0]) if policy else 0)
    return policy.ndim if isinstance(policy, np.ndarray) else 0


def part_of(model: Model, plan: Plan[T], customer_class: object, slot: object) -> T:
    """Return the part of a plan for the class and the slot that a user names."""
    names = [each.name for each in model.classes or ()]
    for word, given, key in (
        ("customer_class", customer_class, "classes"),
        ("slot", slot, "schedule"),
    ):
        if given is None and getattr(model, key):
            raise ModelError(f"the model has the key {key}, so give the {word}")
        if given is not None and not getattr(model, key):
            raise ModelError(f"a {word} is given, but the model has no {key}")
    row = plan[names.index(checks.choice("customer_class", customer_class, names)) if names else 0]
    if (at := checks.count("slot", slot or 0)) >= len(row):
        raise ModelError(f"slot is {at}, but the slots are numbered from 0 to {len(row) - 1}")
    return row[at]


def choose_part(
    model: Model, customer_class: object, slot: object
) -> tuple[Model, tuple[int, int], str]:
    """Return a class's model, the places of the class and the slot in a plan, and words for both.

    By default they are the class that has the most prices, and the busiest slot.
    """
    classes = customer_classes(model)
    if customer_class is None:
        customer_class = max(classes, key=lambda each: len(set(stated_prices(each.model)))).name
    if slot is None and model.schedule:
        slot = int(np.argmax(model.schedule.demand))
    places = tuple(tuple((k, at) for at in range(slot_count(model))) for k in range(len(classes)))
    k, at = part_of(model, places, customer_class, slot)
    words = [classes[k].name, slot_labels(model)[at] if model.schedule else None]
    return classes[k].model, (k, at), f"For {', '.join(filter(None, words))}" if any(words) else ""


def state_blocks(
    model: Model, plan: Sequence[Sequence[Any]], times: Any = None
) -> Iterator[tuple[int, dict[str, Any], list[Any]]]:
    """Yield a plan of arrays with a row a state, a block of rows at a time.

    A block is a slot, the columns of the state by name, and a column of prices for each class.
    Any quoted `times` make one more column after those.
    """
    arrays = [*plan, *([] if times is None else [times.reshape(-1, *model.shape)])]
    for slot in range(slot_count(model)):
        for parts in zip(*(price_list(model, each[slot]) for each in arrays), strict=True):
            values = [part.pop("price") for part in parts]
            yield slot, parts[0], values


def sees_phases(model: Model, policy: Any) -> bool:
    """Return whether some part of a checked policy has axes for the phases."""
    parts = (part for row in split_policy(model, policy) for part in row)
    return any(isinstance(part, np.ndarray) and part.ndim > len(model.axes) for part in parts)


def show_prices(prices: Any) -> str:
    """Write one price, or those of each class or slot, for a repr."""
    if isinstance(prices, Mapping):
        return f"{{{', '.join(f'{name!r}: {show_prices(own)}' for name, own in prices.items())}}}"
    if isinstance(prices, tuple):
        return f"({', '.join(map(show_prices, prices))})"
    return "None" if prices is None else f"{prices:.10g}"


def by_class(model: Model, values: Any) -> Any:
    """Return one value a class as a user sees them: by name, or alone if there are no classes."""
    if model.classes is None:
        return next(iter(values))
    return {each.name: value for each, value in zip(model.classes, values, strict=True)}


def as_given(model: Model, plan: Plan[Any]) -> Any:
    """Return a plan in the form that a user gives, which `as_plan` turns back into it."""

    def over_slots(parts: tuple[Any, ...]) -> Any:
        if model.schedule is None:
            return parts[0]
        if all(isinstance(part, np.ndarray) for part in parts):
            return np.stack(parts)
        return parts[0] if all(part is parts[0] for part in parts) else parts

    return by_class(model, map(over_slots, plan))


def truncated_like(model: Model, policy: Any) -> Model:
    """Return the model with the longest truncation that any part of a user's policy needs."""
    if not room.needs_truncation(model):
        return model
    parts = {id(part): part for row in split_policy(model, policy) for part in row}
    cuts = [room.truncated_like(model, part) for part in parts.values() if not np.isscalar(part)]
    return max(cuts, key=lambda cut: cut.states, default=model)
