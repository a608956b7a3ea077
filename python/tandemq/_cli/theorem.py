"""`tandemq theorem`."""

from typing import Annotated

import typer

from .._data.models import load_model
from .._model.features import is_priced
from .._model.labels import gain_label
from .._pricing.theorem import theorem
from .options import Json, ModelFile
from .output import attributes, renamed, report

_FIELDS = (
    "price",
    "upper_bound",
    "applies",
    "reason",
    "load",
    "hypo_blocking_probability",
    "guaranteed_gain",
    "guaranteed_share",
    "largest_gap",
    "p",
    "c",
    "theorem_bound",
)


def run(
    model_file: ModelFile,
    price: Annotated[
        float | None, typer.Option(help="The price to quote.", show_default="the simple price")
    ] = None,
    as_json: Json = False,
) -> None:
    """Bound what one price earns, at once, for a line of any size."""
    model = load_model(model_file)
    result = theorem(model, price)
    fields = attributes(result, _FIELDS)
    if not as_json:
        fields = {name: value for name, value in fields.items() if value is not None}
        if not is_priced(model) and result.price == 1:
            del fields["price"]
            fields = renamed(fields, "gain", gain_label(model))
    report(fields, as_json, model)
