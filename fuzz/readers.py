"""Coverage-guided fuzzing of the readers, which must end in a result or a ModelError.

Run it with `make fuzz`, or as `python fuzz/readers.py TARGET FOLDER [libFuzzer's flags]`. The
folder keeps the inputs that reached new code, so a later run goes on from there. An input that
fails is saved beside it, and is tried again by giving its path in place of the folder.
"""

import io
import math
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import openpyxl

with atheris.instrument_imports(include=["tandemq"], enable_loader_override=False):
    import tandemq as tq
    from tandemq._data.demand.from_table import Options, from_sheet
    from tandemq._data.logs import fit as fitting
    from tandemq._data.models import read_model_keys
    from tandemq._data.tables.numbers import NumberError, read_numbers
    from tandemq._data.tables.sheets import open_table

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "inputs" / "data"
DOCUMENTS = "examples/*.toml", "examples/*.json", "fuzz/documents/*"
SCRATCH = tempfile.TemporaryDirectory()
FILE = Path(SCRATCH.name) / "input"
MODEL = tq.load_model(ROOT / "tests" / "fixtures" / "model_v1.toml")
OPTIONS = [
    Options.checked(columns, ignore, decimal, all_rows)
    for columns, ignore, decimal, all_rows in [
        (None, None, None, False),
        ({"price": "Quote", "accepted": "Status"}, None, "comma", False),
        ({"percent": "accepted"}, None, "point", False),
        ({"fraction": "accepted", "count": "quotes"}, None, None, False),
        ({"refused": "refused"}, None, None, True),
        ({"reservation_price": "WTP"}, "notes", None, True),
    ]
]
# Fragments for the fuzzer to insert, since it cannot see into regular expressions.
WORDS = """
    price accepted quotes count frequency WTP refused lost currency notes rate pct yes no Total
    Gesamt jobs_1 jobs_3 blocked_1 format_version full (%) (EUR) % $ € ,000 .000 1,100 1.250 0,5
    1e308 1e-320 9007199254740993 - " "" ; | prices sweep [ ] { } = \\u ```
    job station start end arrived date 31/12/25 12/31/2025 23:59 PM +01:00 Z Jan any closed
    timestamp lifecycle complete schedule duration wait timezone (min) 0830 1900-01-01 Etc/UTC
    servers holding_costs low high uniform gamma piecewise acceptance covers nan inf true null 0x
"""
HEADINGS = [
    *("price", "WTP", "accepted", "accepted (%)", "win rate", "quotes", "refused", "count"),
    *("frequency", "count (kg)", "yes", "no", "currency", "name", "notes", ""),
]
CELLS = [
    *("", "0", "1", "2", "3", "6", "10", "20", "30", "100", "000", "950", "2050", "0.5", "-1"),
    *("1,100", '"1,100"', "1.100", "2,5", "40%", "$5", "1e99", "1e308", "9e15", "5e-324"),
    *("yes", "no", "A", "n", "Max", "Total", "Gesamt", "x total", '"', "-"),
]


def numbers(data):
    texts = data.decode(errors="replace").split("\n")
    for options in {}, {"usual_mark": "."}, {"usual_mark": ",", "whole": True}, {"mark": ","}:
        with suppress(NumberError):  # each caller turns it into a ModelError
            values = read_numbers(texts, **options)
            assert len(values) == len(texts)
            assert all(map(math.isfinite, values))


def demand(data):
    FILE.write_bytes(data)
    for options in OPTIONS[0], OPTIONS[1 + len(data) % (len(OPTIONS) - 1)]:
        with suppress(tq.ModelError):
            with open_table(FILE, options.meanings.recognise) as sheet:
                seen = from_sheet(sheet, options)
            assert (seen.prices >= 0).all()
            assert (seen.counts > 0).all()
            assert seen.accepted is None or (seen.accepted >= 0).all()
            assert seen.accepted is None or (seen.accepted <= seen.counts).all()


def cells(data):
    """Each byte picks a whole cell, so that most inputs get past the header to the later checks."""
    if len(data) > 1:
        delimiter, width = ",;\t"[data[0] % 3], 1 + data[1] % 5
        texts = [HEADINGS[byte % len(HEADINGS)] for byte in data[2 : 2 + width]]
        texts += [CELLS[byte % len(CELLS)] for byte in data[2 + width :]]
        rows = (texts[start : start + width] for start in range(0, len(texts), width))
        demand("\n".join(map(delimiter.join, rows)).encode())


def policy(data):
    FILE.write_bytes(data)
    with suppress(tq.ModelError):
        assert tq.load_policy(FILE, MODEL).shape == MODEL.shape


def times(data):
    FILE.write_bytes(data)
    keys = {"arrival_rate": 1, "buffers": [1], "time_unit": "hour"}
    with suppress(tq.ModelError):
        given = {"data": FILE, "column": "time" if len(data) % 2 else None}
        assert tq.Model(**keys, service_times=given).service_rates[0] > 0


def workbook(data):
    """The bytes take the place of one part, since a changed archive would only fail its CRC."""
    if data:
        changed, packed = list(PARTS)[data[0] % len(PARTS)], io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in (PARTS | {changed: data[1:]}).items():
                archive.writestr(name, content)
        demand(packed.getvalue())


def small_workbook():
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in ["price", "quotes", "accepted", "x"], [10, 10, 0.8], [20, 10, 0.3, "=A2"]:
        book.active.append(row)
    book.active["A2"].number_format = '0 "EUR"'
    book.active["C2"].number_format = book.active["C3"].number_format = "0%"
    book.active.merge_cells("B2:B3")
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        kept = (name for name in archive.namelist() if not name.startswith(("doc", "xl/theme")))
        return {name: archive.read(name) for name in kept}


PARTS = small_workbook()


def log(data):
    FILE.write_bytes(data)
    fitting._SIMULATED_VISITS = 0  # the least that it takes, so that more inputs are tried
    with suppress(tq.ModelError):
        assert tq.fit_log(FILE, skip_bad=len(data) % 2 == 0).model.stations > 0


def document(data):
    FILE.write_bytes(data)
    with suppress(tq.ModelError):
        keys = read_model_keys(FILE)
        # A data table could name any file on the machine, and a sweep a million cases.
        if "sweep" not in keys and "data" not in repr(keys):
            assert tq.load_model(FILE).states > 0


TARGETS = {
    "numbers": (numbers, []),
    "demand": (demand, [*INPUTS.glob("*.csv")]),
    "cells": (cells, []),
    "policy": (
        policy,
        [
            ROOT / "tests" / "fixtures" / "policy_v1.csv",
            *INPUTS.glob("*policy*"),
            ROOT / "tests" / "fixtures" / "records_v1" / "price_list.csv",
        ],
    ),
    "times": (times, [b"time (min),count\n1.5,2\n3,1\n", b"0:12:00\n1h 30m\nPT9S\n2,5 days\n"]),
    "workbook": (workbook, [bytes([i]) + part for i, part in enumerate(PARTS.values())]),
    "log": (log, [INPUTS / "visits.csv", *ROOT.glob("fuzz/logs/*")]),
    "document": (document, [path for pattern in DOCUMENTS for path in ROOT.glob(pattern)]),
}


def main(name, corpus, *flags):
    target, seeds = TARGETS[name]
    corpus = Path(corpus)
    if not corpus.is_file():
        corpus.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds):
            data = seed if isinstance(seed, bytes) else seed.read_bytes()
            (corpus / f"seed-{number}").write_bytes(data)
    words = Path(SCRATCH.name) / "words"
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in WORDS.split())
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)  # a reader's own doubts
    longest = 4000 if name == "workbook" else 1000
    defaults = f"-dict={words}", f"-artifact_prefix={corpus}-", f"-max_len={longest}", "-timeout=20"
    atheris.Setup([sys.argv[0], str(corpus), *defaults, *flags], atheris.instrument_func(target))
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
