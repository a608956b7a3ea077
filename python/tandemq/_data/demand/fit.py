"""Fit demand, for `fit_demand` and for a `reservation_price` that refers to data."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ExtrapolationWarning, ModelError
from ..._base.files import PathLike, naming, require_regular_file
from ..._base.tabular import Tabular
from ..._model.coverage import uncovered
from ..._model.laws import Law, make_law, standard_name
from ..._model.laws.base import KEY
from ..tables.sheets import is_frame, is_table, open_table
from .curves import FAMILIES, fit_family, fit_isotonic, require_variety
from .from_table import Options, from_sheet
from .observations import Observations, from_lists, from_tallies, tally

CURVES = ("isotonic", *FAMILIES)
DISTRIBUTIONS = (*CURVES, "best")

_TABLE_OPTIONS = (
    "columns",
    "ignore",
    "decimal",
    "all_rows",
    "answers",
    "skip_pending",
    "sheet",
    "encoding",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Demand(Tabular):
    """An acceptance curve fitted to data. Give it to `Model` as the `reservation_price`.

    Calling it with a price, or an array of them, gives the chance that each is accepted.

    Attributes:
        distribution: "isotonic", or the name of the law.
        log_likelihood: That of the data under the fitted curve; higher is better. NaN for an
            isotonic fit to reservation prices, which has no density to compare with a law's.
    """

    distribution: str
    log_likelihood: float
    _law: Law
    _data: Observations

    @property
    def kind(self) -> str:
        """What the data was: "quotes" or "reservation prices"."""
        return "reservation prices" if self._data.accepted is None else "quotes"

    @property
    def observations(self) -> int:
        """The number of quotes or of reservation prices."""
        return int(self._data.counts.sum())

    @property
    def covers(self) -> tuple[float, float]:
        """The lowest and the highest price in the data."""
        return float(self._data.prices[0]), float(self._data.prices[-1])

    @property
    def columns(self) -> dict[str, str]:
        """The heading of each column that was used, by its meaning.

        An example is `{"price": "Rate (EUR)"}`.
        """
        return dict(self._data.columns)

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The columns that played no part."""
        return self._data.unused_columns

    @property
    def skipped(self) -> dict[str, int]:
        """The number of quotes that were left out, by their answer."""
        return dict(self._data.skipped)

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the parameters, less twice the log-likelihood. Lower is better.

        An isotonic curve counts one parameter for each distinct price.
        """
        return 2 * count_parameters(self) - 2 * self.log_likelihood

    def compare_laws(self) -> dict[str, list[Any]]:
        """Fit every curve to the same data, and give a table's columns, with the lowest AIC first.

        They are distribution, parameters, log_likelihood, aic, and error, which says why a law
        could not be fitted, or is None. `pandas.DataFrame` takes it as it is.
        """
        fits, failures = _fit_all(self._data)
        rows: list[tuple[Any, ...]] = [
            (fit.distribution, count_parameters(fit), fit.log_likelihood, fit.aic, None)
            for fit in fits
        ]
        rows += [(name, None, math.nan, math.nan, cause) for name, cause in failures.items()]
        names = ("distribution", "parameters", "log_likelihood", "aic", "error")
        return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return the curve as a `reservation_price` table, which needs no data file."""
        return dict(self._law.source())

    def __call__(self, price: ArrayLike) -> Any:
        try:
            prices = np.asarray(price, dtype=np.float64)
        except (TypeError, ValueError):
            prices = np.array(np.nan)
        if not np.isfinite(prices).all():
            raise ModelError(f"price must be a finite number, not {checks.show(price)}")
        if message := uncovered(self.covers, prices):
            warnings.warn(message, ExtrapolationWarning, stacklevel=2)
        return self._law(prices)

    def __repr__(self) -> str:
        named = "".join(f", {name}={value:.6g}" for name, value in parameters(self).items())
        low, high = self.covers
        return (
            f"Demand({self.distribution!r}{named}, from {self.observations:,} {self.kind} "
            f"between {low:.10g} and {high:.10g})"
        )


def fit_demand(
    data: PathLike | ArrayLike,
    *,
    accepted: ArrayLike | None = None,
    distribution: str = "isotonic",
    columns: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] | None = None,
    decimal: str | None = None,
    all_rows: bool = False,
    answers: Mapping[str, str | bool | None] | None = None,
    skip_pending: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Demand:
    """Fit a falling acceptance curve to quotes or to reservation prices.

    Args:
        data: A CSV file, a workbook, a Parquet file or a DataFrame with the columns price and
            accepted, or with reservation_price. Or a list of prices: quoted ones if `accepted` is
            given, and reservation prices if not.
        accepted: Whether each price in a list was accepted.
        distribution: "isotonic" for the likeliest falling curve of any form. Or a law to fit by
            maximum likelihood: "normal", "logistic", "uniform", "exponential", "lognorm",
            "weibull_min" or "gamma". Or "best", for the one of all these with the lowest AIC.
        columns: The table's own headers where they differ, as in `{"accepted": "Signed"}`.
        ignore: The headers of columns that must not be used.
        decimal: "point" or "comma", the decimal mark. By default it is inferred from each column.
        all_rows: Take every row for data, even one that looks like a total.
        answers: What a table's own answers mean, as in `{"Closed Won": "yes", "Open": "skip"}`.
        skip_pending: Leave out each quote in a table whose answer is neither yes nor no.
        sheet: The name of a workbook's sheet. By default, the one with these columns.
        encoding: That of a CSV file, such as "cp1250". By default it is detected.

    Raises:
        ModelError: The data cannot be read, or does not determine a curve.
    """
    name = check_distribution("distribution", distribution)
    options = Options.checked(columns, ignore, decimal, all_rows, answers, skip_pending)
    if not is_table(data):
        if columns is not None or ignore is not None:
            raise ModelError(
                "columns and ignore name a table's headers, but data is not a file or a DataFrame"
            )
        if options.answers.are_given or sheet is not None or encoding is not None:
            raise ModelError(
                "answers, skip_pending, sheet and encoding are for a table, but data is not a "
                "file or a DataFrame"
            )
        return fit_observations(name, from_lists(data, accepted, options.mark, options.all_rows))
    if accepted is not None:
        raise ModelError("accepted goes with a list of prices. For a table's header, use columns.")
    with open_table(data, options.meanings.recognise, sheet=sheet, encoding=encoding) as rows:
        return fit_observations(name, from_sheet(rows, options))


def parameters(demand: Demand) -> dict[str, float]:
    """Return a named law's parameters. The fits hold a law on the positive prices at loc = 0."""
    if demand.distribution == "isotonic":
        return {}
    table = demand.to_dict()
    if FAMILIES[demand.distribution].logarithmic:
        table.pop("loc", None)
    return {name: value for name, value in table.items() if isinstance(value, float)}


def count_parameters(demand: Demand) -> int:
    return len(parameters(demand)) or demand._data.prices.size


def fit_if_data(given: Any) -> Any:
    """Replace a `Demand`, or a reference to data, in a `reservation_price` by its curve."""
    if isinstance(given, Mapping) and (
        "data" in given or str(given.get("distribution")) == "isotonic"
    ):
        checks.keys(f"{KEY} (from data)", given, ("data",), ("distribution", *_TABLE_OPTIONS))
        path = given["data"]
        if not (is_table(path) or isinstance(path, Mapping)):
            raise ModelError(f"{KEY}.data must name a file, not {checks.show(path)}")
        name = check_distribution(f"{KEY}.distribution", given.get("distribution", "isotonic"))
        with naming(f"{KEY}.data"):
            given = _fit_source(name, path, {k: given[k] for k in _TABLE_OPTIONS if k in given})
    if not isinstance(given, Demand):
        return given
    given._law._fitted = given
    return given._law


def _fit_source(name: str, source: Any, options: dict[str, Any]) -> Demand:
    if isinstance(source, Mapping):
        if options:
            raise ModelError(f"tallies in the model itself take no {', '.join(options)}")
        return fit_observations(name, from_tallies(source))
    if not is_frame(source):
        require_regular_file(source)
    return fit_demand(source, distribution=name, **options)


def fitted_demand(law: Law) -> Demand | None:
    """Return the fit that a model's law came from, unless the model has since been stored."""
    demand: Demand | None = law._fitted
    return demand


def check_distribution(key: str, name: object) -> str:
    if isinstance(name, str):
        name = standard_name(name)
    return checks.choice(key, name, DISTRIBUTIONS)


def fit_observations(name: str, data: Observations) -> Demand:
    require_variety(data)
    if name == "best":
        return _fit_all(data)[0][0]
    if name == "isotonic":
        table, log_likelihood = fit_isotonic(data)
    else:
        table, log_likelihood = fit_family(name, data)
    law = make_law({**table, "covers": data.prices[[0, -1]]})
    return Demand(distribution=name, log_likelihood=log_likelihood, _law=law, _data=data)


def _fit_all(data: Observations) -> tuple[list[Demand], dict[str, str]]:
    """Return the curves that fit, the lowest AIC first, and the cause of each failure."""
    fits, failures = [], {}
    for name in CURVES:
        try:
            fits.append(fit_observations(name, data))
        except ModelError as error:
            failures[name] = str(error)
    return sorted(fits, key=lambda fit: (math.isnan(fit.aic), fit.aic)), failures


def resampled_laws(demand: Demand, count: int, seed: int) -> Iterator[Law | None]:
    """Fit the same kind of curve to samples drawn from the data. None where a sample gives none."""
    data, random = demand._data, np.random.default_rng(seed)
    if data.accepted is None:
        cells = data.counts[None]
    else:
        cells = np.array([data.accepted, data.counts - data.accepted])
    for _ in range(count):
        drawn = random.multinomial(demand.observations, cells.ravel() / cells.sum())
        drawn = drawn.reshape(cells.shape)
        sample = tally(data.prices, drawn.sum(axis=0), None if data.accepted is None else drawn[0])
        try:
            yield fit_observations(demand.distribution, sample)._law
        except ModelError:
            yield None
