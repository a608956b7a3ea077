"""Policy files: NPZ for programs, and CSV or a workbook for people."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ModelError
from .._base.files import PathLike, file_name, reading
from .._model.features import has_phases
from .._model.laws.base import Floats
from .._model.model import Model, require_model
from .._model.prices.policy import as_policy, check_prices
from .._model.states import NO_LIST_OVER_PHASES, Mask, is_over_phases, require_memory
from .tables import sheets, workbooks
from .tables.headers import listed_headings
from .tables.numbers import decimal_mark

_MOST_ROWS = {".csv": sheets.MAX_ROWS, ".xlsx": workbooks.MAX_ROWS - 1}


def save_policy(path: PathLike, model: Model, policy: ArrayLike) -> None:
    """Write one price, or an array of them, as a policy for the model: .npz, .csv or .xlsx.

    A policy over the phases too, from `solve(model, sees_phases=True)`, needs .npz.
    If the write fails, it raises OSError and any old file is left whole.
    """
    from .. import _store as policy_npz
    from . import policy_csv

    over_phases = is_over_phases(require_model(model), getattr(policy, "shape", ()))
    suffix = check_format(path, model, sees_phases=over_phases)
    prices = as_policy(model, policy, over_phases=over_phases)
    require_memory(model, 4)
    if isinstance(prices, float):
        prices = np.broadcast_to(prices, model.shape)
    _check_policy(model, prices)
    (policy_npz if suffix == ".npz" else policy_csv).write(path, model, prices)


def load_policy(
    path: PathLike,
    model: Model,
    *,
    decimal: str | None = None,
    ignore: str | Sequence[str] | None = None,
    sheet: str | None = None,
) -> Floats:
    """Read a policy, as an array like `Solution.policy`.

    The file must be for a line with the model's states; its rates and prices may differ.
    A CSV file or a workbook has a row a state, or ranges as `PriceList.save` writes them. For
    those, `decimal` may give the decimal mark, "point" or "comma", `ignore` the headers of columns
    to leave out, and `sheet` the name of a workbook's sheet.

    Raises:
        ModelError: The file cannot be read, or does not give a price for each state.
    """
    from .. import _store as policy_npz
    from . import policy_csv

    mark, ignored = decimal_mark(decimal), listed_headings("ignore", ignore)
    is_npz = Path(file_name(path)).suffix.lower() == ".npz"
    axes = len(require_model(model).shape)
    require_memory(model, 12 if is_npz else 32 * (axes + 1))
    policy = None if is_npz else policy_csv.read(path, model, mark, ignored, sheet)
    with reading(path):
        policy = policy_npz.read(path, model) if policy is None else policy
        np.copyto(policy, np.nan, where=~_check_policy(model, policy))
        return policy


def _check_policy(model: Model, policy: Floats) -> Mask:
    """Like `check_prices`, but the policy may be over the phases too.

    Only the solver knows which phases go with a state. So this asks for some price in each state
    that sells, and for no bad one.
    """
    phases = tuple(range(len(model.shape), policy.ndim))
    if not phases:
        return check_prices(model, policy)
    require_memory(model, 12)
    check_prices(model, np.fmin.reduce(policy, axis=phases))
    return np.expand_dims(check_prices(model, np.fmax.reduce(policy, axis=phases)), phases)


def check_format(path: PathLike, model: Model, *, sees_phases: bool = False) -> str:
    """The suffix of a file that can hold the model's policy."""
    name = file_name(path)
    suffix = Path(name).suffix.lower()
    if suffix not in (".npz", *_MOST_ROWS):
        raise ModelError(f"{name}: a policy file's name must end in .npz or .csv, or in .xlsx")
    if suffix != ".npz" and sees_phases and has_phases(model):
        raise ModelError(f"{name}: {NO_LIST_OVER_PHASES}")
    if suffix != ".npz" and model.states > (most := _MOST_ROWS[suffix]):
        kind = "a CSV policy" if suffix == ".csv" else "a workbook"
        raise ModelError(f"{name}: {kind} holds at most {most:,} states. Use .npz.")
    return suffix
