import openpyxl
import pandas as pd
import pytest

import tandemq as tq
from tandemq._data.logs import fit as fitting


@pytest.fixture
def quick_check(monkeypatch):
    """Shorten the simulation with which a fit is checked."""
    monkeypatch.setattr(fitting, "_SIMULATED_VISITS", 5_000)


@pytest.fixture
def fit(tmp_path):
    """Fit a DataFrame by way of a CSV file."""

    def from_csv(log, **options):
        log.to_csv(tmp_path / "log.csv", index=False)
        return tq.fit_log(tmp_path / "log.csv", **options)

    return from_csv


@pytest.fixture
def fit_workbook(tmp_path):
    """Fit a DataFrame by way of a workbook with typed cells, which `edit` may change first."""

    def from_workbook(log, edit=lambda book: None, **options):
        book = openpyxl.Workbook()
        for row in [log.columns, *log.itertuples(index=False)]:
            book.active.append([None if pd.isna(cell) else cell for cell in row])
        edit(book)
        book.save(tmp_path / "log.xlsx")
        return tq.fit_log(tmp_path / "log.xlsx", **options)

    return from_workbook
