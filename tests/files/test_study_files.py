import csv
import json

import pytest

import tandemq as tq
from studying import BASE, study, table

MODEL = """\
arrival_rate = 3.6
service_rates = [8, 8]
buffers = [3, 0]
prices = [400, 450, 500]
reservation_price = { distribution = "normal", mean = 500, std = 50 }
"""
SWEEP = {
    "arrival_rate": [3, 3.6],
    "buffers.1": {"from": 1, "to": 2},
    "reservation_price.mean": [450.5, 1200],
    "blocking": ["after_service"],
}
PLAIN = """\
[sweep]
arrival_rate = [3, 3.6]
buffers.1 = { from = 1, to = 2 }
reservation_price.mean = [450.5, 1200]
blocking = ["after_service"]
"""
TYPED = """\
[Sweep]  # étude

"Arrival Rate " = ["3", "3,6"]
BUFFERS.1 = { From = "1", TO = 2.0 }
"reservation_price.Mean" = ["450,50 €", "1.200,00 €"]
Blocking = ["After service"]
"""


@pytest.mark.parametrize(
    "data",
    [
        (MODEL + PLAIN).encode(),
        (MODEL + TYPED).encode("utf-8-sig"),
        (MODEL + TYPED).replace("\n", "\r\n").encode("utf-16"),
        (MODEL + TYPED).replace("\n", "\r").encode("cp1252"),
        json.dumps(BASE | {"sweep": SWEEP, "format_version": 1}).encode(),
    ],
    ids=["plain", "marked", "utf-16", "code page", "json"],
)
def test_a_study_reads_alike_however_it_was_saved(data, tmp_path):
    (tmp_path / "study").write_bytes(data)
    loaded, expected = tq.load_study(tmp_path / "study"), study(SWEEP)
    assert loaded.models == expected.models
    assert repr(loaded.swept) == repr(expected.swept)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no sweep table, so it is not a study"),
        ("[sweeps]\nbuffers.1 = [1]", r"no sweep table \(it has 'sweeps'\)"),
        ("[sweep]\nservice_rates.1 = [7,5, 8,5]", "line 7: in service_rates.1, 7,5 could be one"),
        ("[sweep]\nreservation_price.mean = [900, 1,100]", "line 7: .*1,100 could be one"),
        ("format_version = 2\n[sweep]\nbuffers.1 = [1]", "Upgrade tandemq"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(text, message, tmp_path):
    (tmp_path / "study.toml").write_text(MODEL + text)
    with pytest.raises(tq.ModelError, match=rf"study\.toml.*{message}"):
        tq.load_study(tmp_path / "study.toml")


@pytest.mark.filterwarnings("ignore::tandemq.ExtrapolationWarning")
@pytest.mark.parametrize(
    "sweep",
    [
        'reservation_price.data = ["a.csv", "=b.csv"]',
        'together = [{ reservation_price.data = "a.csv" }, { reservation_price.data = "=b.csv" }]',
        'reservation_price = [{ data = "a.csv" }, { data = "=b.csv" }]',
    ],
)
def test_data_files_lie_beside_the_study_and_their_content_is_the_key(sweep, tmp_path, monkeypatch):
    base = MODEL[: MODEL.index("reservation_price")]
    (tmp_path / "study.toml").write_text(f"{base}\n[sweep]\n{sweep}")
    (tmp_path / "a.csv").write_text("reservation_price\n300\n600\n")
    (tmp_path / "=b.csv").write_text("reservation_price\n300\n600\n700\n700\n")
    assert tq.sweep(tmp_path / "study.toml", tmp_path).columns["upper_bound"] == [900, 1350]
    (tmp_path / "a.csv").write_text("reservation_price\n600\n700\n")
    monkeypatch.chdir(tmp_path)
    results = tq.sweep("study.toml", tmp_path)
    assert (results.computed, results.columns["upper_bound"]) == (1, [1800, 1350])
    label = list(csv.reader(table(tmp_path).splitlines()))[2][0]
    assert label in ("'=b.csv", '{"data": "=b.csv"}')  # text, and not a formula
