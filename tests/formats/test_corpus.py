"""Seeded quote logs as programs and spreadsheets save them, each read back to its own values."""

import csv
import io
import random

import openpyxl
import pytest

import tandemq as tq

OTHER_COLUMNS = {
    "name": ["Müller, J.", "O'Neil", 'Big "Al"', "A; B"],
    "notes": ["", "", "called, twice", "two\nlines", '12" pipe', "c:\\x\\"],
    "tags": ["a;b;c", "a|b|c|d", "a,b,c"],
    "date": ["2025-03-01", "1 Mar, 2025"],
}
TITLES = [], [["Quotes, March 2025"], []], [["Export"], ["Created: 1.3.2025; by me"], []]


def save(path, rows, draw):
    text = io.StringIO()
    delimiter, quoting = draw.choice(",;\t|"), draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = draw.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    path.write_bytes(
        text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    )


def save_workbook(path, rows, _):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize("seed", range(60))
def test_a_saved_log_gives_its_own_prices_and_answers(tmp_path, seed):
    draw = random.Random(seed)
    prices = sorted(cents / 100 for cents in draw.sample(range(30_000, 160_000), 6))
    form = draw.choice(["{:.2f}", "{:,.2f}", "€ {:,.2f}", "£{:.2f}", "{:,.2f}\u00a0EUR"])
    marks = str.maketrans(",.", draw.choice([",.", ".,", " ,"]))
    no, yes = draw.choice([("no", "yes"), ("0", "1"), ("FALSCH", "WAHR"), ("refusé", "accepté")])
    columns = {
        draw.choice(["price", "Price (net, each)"]): [
            form.format(p).translate(marks) for p in prices
        ],
        "Accepted?": [yes, yes, no, yes, no, no],
    }
    for name in draw.sample(list(OTHER_COLUMNS), draw.randrange(4)):
        columns[name] = draw.choices(OTHER_COLUMNS[name], k=6)
    header = draw.sample(list(columns), len(columns))
    rows = [*draw.choice(TITLES), header, *zip(*map(columns.get, header), strict=True)]
    rows.insert(len(rows) - draw.randrange(6), [])
    if draw.random() < 0.3:
        rows = [["", *row, *[""] * (len(header) + 2 - len(row))] for row in rows]
    (save if seed % 6 else save_workbook)(tmp_path / "quotes", rows, draw)
    data = tq.fit_demand(tmp_path / "quotes")._data
    assert (data.prices.tolist(), data.accepted.tolist()) == (prices, [1, 1, 0, 1, 0, 0])
