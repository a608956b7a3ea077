"""Our own binary formats: policies and checkpoints as NumPy archives, with their models inside."""

from __future__ import annotations

import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ._base.checks import show
from ._base.errors import ModelError
from ._base.files import PathLike, check_version, reading
from ._base.resources import format_bytes
from ._base.writing import atomic_write, retry_if_stale
from ._model.chain import Chain, chain_fingerprint
from ._model.chain import read_policy as read_choices
from ._model.chain_labels import option_labels
from ._model.classes import customer_classes, slot_count
from ._model.features import phase_counts
from ._model.identity import describe, fingerprint, has_fingerprint
from ._model.keys import mend_stored_names
from ._model.laws import Law
from ._model.laws.base import Floats
from ._model.laws.times import TimeLaw
from ._model.model import Model, time_laws
from ._model.prices.plans import Plan, as_given, map_plan
from ._model.prices.rules import PriceRule, describe_rule, read_rule
from ._model.room import first_servers, truncated_to_shape
from ._model.states import blocked_limits, is_over_phases, require_memory

_MAX_HEADER_BYTES = 10_000
# zipfile and NumPy's header parser raise these for a damaged file.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class Archive:
    """Reads only numeric arrays of bounded sizes, so no file can unpickle or inflate anything."""

    def __init__(self, path: PathLike) -> None:
        try:
            self._zip = zipfile.ZipFile(path)
        except _DAMAGE:
            raise ModelError("this is not an NPZ file, or it is damaged") from None

    def __enter__(self) -> Archive:
        return self

    def __exit__(self, *_: object) -> None:
        self._zip.close()

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zip.namelist()

    def array(self, name: str, shape: tuple[int, ...] | None) -> NDArray[Any]:
        with self._open(name) as (member, found, dtype):
            if shape is None:
                size = self._zip.getinfo(f"{name}.npy").file_size
                if found != (size - member.tell(),) or dtype.itemsize != 1:
                    raise ValueError("its length is not what its header says")
            elif found != shape:
                raise ModelError(f"{name} has shape {found}, but the model needs {shape}")
            member.seek(0)
            array: NDArray[Any] = npy.read_array(member, allow_pickle=False)
            if member.read(1):  # reaching the end is also what checks the CRC
                raise ValueError("it is longer than its header says")
        return array

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape that an array claims. The caller must bound it before reading."""
        with self._open(name) as (_, found, _):
            return found

    def vector(self, name: str, max_bytes: int) -> NDArray[Any]:
        """Read an array of bytes whose length is not known beforehand."""
        if name in self and self._zip.getinfo(f"{name}.npy").file_size > max_bytes:
            raise ModelError(f"{name} is larger than the limit of {format_bytes(max_bytes)}")
        return self.array(name, None)

    @contextmanager
    def _open(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], Any]]:
        """Open an array's file, read its header, and give the file, the shape and the type."""
        if name not in self:
            raise ModelError(f"the archive has no array named {name}")
        try:
            info = self._zip.getinfo(f"{name}.npy")
            # zipfile cannot bound what the other methods inflate in one read.
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("NumPy does not compress in this way")
            with self._zip.open(info) as member:
                # Later versions, which numeric arrays never need, allow a header of gigabytes.
                if npy.read_magic(member) != (1, 0):
                    raise ValueError("its header is not that of a plain array")
                found, _, dtype = npy.read_array_header_1_0(member, _MAX_HEADER_BYTES)
                if dtype.kind not in "fiu":
                    raise ModelError(f"{name} must hold numbers, not values of type {dtype}")
                yield member, found, dtype
        except ModelError:
            raise
        except _DAMAGE as error:
            raise ModelError(f"the array {name} is damaged: {error}") from None


_MODEL_VERSION = 1
MAX_BYTES = 64 * 2**20

_NAME, _RULE, _CHAIN, _PLAN = "model_json", "rule_json", "chain_json", "plan_json"


def model_arrays(model: Model) -> dict[str, Any]:
    """Return the arrays that store a model, or none if no file can describe it or hold it."""
    laws: list[Law | TimeLaw] = [*time_laws(model).values()]
    laws += [each.model.reservation_price for each in customer_classes(model)]
    if not all(isinstance(law.source(), dict) for law in laws):
        return {}
    keys = describe(model)
    text = json.dumps({"format_version": _MODEL_VERSION, **keys})
    fits = len(text) < MAX_BYTES - 1024  # an array's header takes some
    return {_NAME: np.frombuffer(text.encode(), dtype=np.uint8)} if fits else {}


def check_stored_model(archive: Archive) -> None:
    """Refuse an archive whose model, if it has one, fails its checksum."""
    if _NAME in archive:
        archive.vector(_NAME, MAX_BYTES)


def read_stored_model(path: PathLike) -> Model | None:
    """Return the model in an archive, or None for another kind of file. Use it in `reading`."""
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return None
    with Archive(path) as archive:
        if _NAME not in archive:
            if any(name in archive for name in ("policy", "bias", _RULE, _CHAIN, _PLAN)):
                raise ModelError("the archive holds no model")
            return None
        keys = _parse(archive, _NAME, "a model's keys")
    check_version(keys.pop("format_version", _MODEL_VERSION), _MODEL_VERSION)
    return Model(**mend_stored_names(keys))


def _parse(archive: Archive, name: str, content: str) -> dict[str, Any]:
    data = archive.vector(name, MAX_BYTES)
    try:
        keys = json.loads(data.tobytes())
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):
        raise ModelError(f"the array {name} is damaged: it is not {content}")
    return keys


_CHECKPOINT_VERSION = 1

_DIGEST_BYTES = 32


@retry_if_stale
def write_checkpoint(path: PathLike, model: Model | Chain, bias: Floats) -> None:
    digest = chain_fingerprint(model) if isinstance(model, Chain) else fingerprint(model)
    # We do not compress, since a bias hardly shrinks, and after SIGTERM there are only seconds.
    with atomic_write(path) as file:
        np.savez(
            file,
            format_version=np.int64(_CHECKPOINT_VERSION),
            model=np.frombuffer(bytes.fromhex(digest), dtype=np.uint8),
            bias=bias,
            **({} if isinstance(model, Chain) else model_arrays(model)),
        )


@retry_if_stale
def read_checkpoint(
    path: PathLike, model: Model | Chain, shape: tuple[int, ...] | None = None
) -> Floats:
    """Return the stored bias, whose `shape` is the model's unless it has phases too.

    The archive's checksums reveal any damage.
    """
    with reading(path):
        try:
            with Archive(path) as archive:
                if not all(name in archive for name in ("format_version", "model", "bias")):
                    raise ModelError("this is not a checkpoint, or it is damaged")
                check_version(archive.array("format_version", ()).item(), _CHECKPOINT_VERSION)
                digest = archive.array("model", (_DIGEST_BYTES,)).tobytes()
                if isinstance(model, Chain):
                    if digest.hex() != chain_fingerprint(model):
                        raise ModelError("this is the checkpoint of another chain")
                elif not has_fingerprint(model, digest.hex()):
                    raise ModelError("this is the checkpoint of another model")
                check_stored_model(archive)
                bias = np.ascontiguousarray(
                    archive.array("bias", shape or tuple(model.shape)), dtype=np.float64
                )
            if not np.isfinite([bias.min(), bias.max()]).all():
                raise ModelError("the checkpoint is damaged: its bias is not finite")
        except ModelError as error:
            raise ModelError(
                f"{str(error).removesuffix('.')}. To start afresh, remove it or name another file."
            ) from None
    return bias


# An array is still written as version 1, so that earlier releases read it.
_POLICY_VERSION, _RULE_VERSION, _CHAIN_VERSION, _PLAN_VERSION = 1, 2, 3, 4

_CAUSES = {
    "capacities": "buffers, servers and blocking",
    "max_blocked": "buffers, servers and blocking",
    "max_down": "servers and failure_rates",
    "phases": "axes and times",
}


def write_policy(path: PathLike, model: Model, plan: Plan[Floats | PriceRule]) -> None:
    """Write a policy. With classes or slots, each distinct part has its number after its names."""
    parts = {id(part): part for row in plan for part in row}
    if model.classes is None and model.schedule is None:
        arrays = _arrays_of(model, plan[0][0])
        version = _RULE_VERSION if _RULE in arrays else _POLICY_VERSION
    else:
        numbers = {key: k for k, key in enumerate(parts)}
        rows = zip(customer_classes(model), plan, strict=True)
        listed = {each.name or "": [numbers[id(part)] for part in row] for each, row in rows}
        version, arrays = _PLAN_VERSION, {_PLAN: _as_bytes(listed)}
        for k, part in enumerate(parts.values()):
            arrays |= {f"{name}_{k}": array for name, array in _arrays_of(model, part).items()}
    with atomic_write(path) as file:
        np.savez_compressed(file, format_version=np.int64(version), **arrays, **model_arrays(model))


def _arrays_of(model: Model, policy: Floats | PriceRule) -> dict[str, Any]:
    if isinstance(policy, PriceRule):
        return {_RULE: _as_bytes({"places": _places(model), "rule": describe_rule(policy)})}
    layout = _layout(model, policy.ndim > len(model.shape))
    if policy.ndim == model.stations:  # the file is then as release 0.1.0 wrote it
        layout = {name: layout[name] for name in ("capacities", "max_blocked")}
    return {"policy": policy} | {name: np.array(own, np.int64) for name, own in layout.items()}


def _as_bytes(content: object) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(content).encode(), dtype=np.uint8)


def _places(model: Model) -> dict[str, list[Any]]:
    return {"buffers": list(model.buffers), "servers": list(model.servers)}


def _read_rule(archive: Archive, model: Model, name: str) -> PriceRule:
    stored = _parse(archive, name, "a rule")
    if (places := stored.get("places")) != _places(model):
        raise ModelError(
            f"the policy is for a line with {show(places)}, not {show(_places(model))}"
        )
    return read_rule(model, stored.get("rule"))


def read_policy(path: PathLike, model: Model) -> Any:
    with Archive(path) as archive:
        if _CHAIN in archive:
            raise ModelError("the policy is for a chain, and not for a model")
        if "format_version" in archive:
            newest = _RULE_VERSION if _RULE in archive else _POLICY_VERSION
            newest = _PLAN_VERSION if _PLAN in archive else newest
            check_version(archive.array("format_version", ()).item(), newest)
        if _PLAN in archive:
            return _read_plan(archive, model)
        if model.classes is not None:
            raise ModelError("the model has classes, but this policy is for a model without them")
        return _read_part(archive, model, "")


def _read_part(archive: Archive, model: Model, key: str, count: int = 1) -> Floats | PriceRule:
    """Read the rule or the array whose names end in `key`, and leave room for `count` arrays."""
    if _RULE + key in archive:
        return _read_rule(archive, model, _RULE + key)
    shape = archive.shape(f"policy{key}")
    model = truncated_to_shape(model, shape)
    require_memory(model, 12 * count)
    if over_phases := is_over_phases(model, shape):
        require_memory(model, 17 * count * math.prod(shape[len(model.shape) :]))
    policy = archive.array(f"policy{key}", shape if over_phases else model.shape)
    # Lines with different states can share a shape.
    for name, own in _layout(model, over_phases).items():
        if name + key in archive and tuple(saved := archive.array(name + key, (len(own),))) != own:
            raise ModelError(
                f"the policy is for a line with {name} {saved.tolist()}, but the model's "
                f"{_CAUSES[name]} give {list(own)}"
            )
    return np.ascontiguousarray(policy, dtype=np.float64)


def _read_plan(archive: Archive, model: Model) -> Any:
    """Read a policy by class and slot. One that has a single slot holds in them all."""
    stored, slots = _parse(archive, _PLAN, "a list of parts"), slot_count(model)
    names = [each.name or "" for each in customer_classes(model)]
    if sorted(stored) != sorted(names):
        theirs, ours = (show(list(each)) if any(each) else "none" for each in (stored, names))
        raise ModelError(f"the policy's classes are {theirs}, but the model's are {ours}")
    plan = []
    for numbers in map(stored.get, names):
        if not (isinstance(numbers, list) and all(isinstance(k, int) for k in numbers)):
            raise ModelError(f"the array {_PLAN} is damaged: it is not a list of parts")
        if len(numbers) not in (1, slots):
            raise ModelError(f"the policy has {len(numbers)} slots, but the model has {slots}")
        keys = {k: f"_{k}" for k in numbers}
        plan.append(tuple(map(keys.get, numbers)) * (slots // len(numbers)))
    count = 2 * slots * len(names)
    parts = map_plan(model, tuple(plan), lambda own, key: _read_part(archive, own, key, count))
    return as_given(model, parts)


def _layout(model: Model, over_phases: bool) -> dict[str, tuple[int, ...]]:
    """Return the sizes that give each axis of a policy its meaning."""
    failing = zip(first_servers(model), model.failure_rates, strict=True)
    return {
        "capacities": model.capacities,
        "max_blocked": blocked_limits(model),
        "max_down": tuple([servers if rate else 0 for servers, rate in failing]),
        "phases": phase_counts(model) if over_phases else (1,) * (model.stations + 1),
    }


def _outline(chain: Chain) -> dict[str, Any]:
    """Return what gives a chain's policy its meaning. Rates and rewards are no part of that."""
    decisions = {name: option_labels(options) for name, options in chain.decisions.items()}
    return {"shape": list(chain.shape), "axes": list(chain.axes), "decisions": decisions}


def write_chain_policy(path: PathLike, chain: Chain, policy: Mapping[str, NDArray[Any]]) -> None:
    arrays: dict[str, Any] = {_CHAIN: np.frombuffer(json.dumps(_outline(chain)).encode(), np.uint8)}
    for k, (name, options) in enumerate(chain.decisions.items()):
        small = policy[name].astype(np.min_scalar_type(len(options)))
        arrays[f"policy_{k}"] = np.broadcast_to(small, chain.shape)
    with atomic_write(path) as file:
        np.savez_compressed(file, format_version=np.int64(_CHAIN_VERSION), **arrays)


def read_chain_policy(path: PathLike, chain: Chain) -> dict[str, NDArray[np.int32]]:
    with Archive(path) as archive:
        newest = _PLAN_VERSION if _PLAN in archive else _CHAIN_VERSION
        check_version(archive.array("format_version", ()).item(), newest)
        if _CHAIN not in archive:
            raise ModelError("this is not the policy of a chain")
        stored, own = _parse(archive, _CHAIN, "a chain's outline"), _outline(chain)
        if not isinstance(decisions := stored.get("decisions"), dict):
            raise ModelError(f"the array {_CHAIN} is damaged: it names no decisions")
        for part, theirs, ours in [
            ("the shape", stored.get("shape"), own["shape"]),
            ("the axes", stored.get("axes"), own["axes"]),
            ("the decisions", sorted(decisions), sorted(own["decisions"])),
            *(
                (f"for {show(name)} the options", decisions.get(name), labels)
                for name, labels in own["decisions"].items()
            ),
        ]:
            if theirs != ours:
                raise ModelError(
                    f"the policy is for another chain, which has {part} {show(theirs)}, and not "
                    + show(ours)
                )
        shape = tuple(chain.shape)
        return read_choices(
            chain, {name: archive.array(f"policy_{k}", shape) for k, name in enumerate(decisions)}
        )
