from pathlib import Path

import pytest

import tandemq as tq
from tandemq._data.models import read_document

INPUTS = Path(__file__).parents[1] / "inputs" / "data"


def test_a_windows_path_is_refused_with_the_way_to_write_it():
    with pytest.raises(tq.ModelError, match=r"line 5: .* write a path with forward slashes"):
        tq.load_model(INPUTS / "windows_path.toml")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (r'data = "C:\logs\quotes.csv"', "forward slashes"),
        (r'data = "logs\new.csv"', "forward slashes"),
        (r'data = "\temp.csv"', "forward slashes"),
        (r'{"data": "C:\Users\quotes.csv"}', "forward slashes"),
        (r'{"data": ["a.csv", "logs\benchmark.csv"]}', "forward slashes"),
        ("```toml\na = 1\n```", "backquotes"),
        ('{\n// a note\n"a": 1}', "no comments"),
        ('{"a": 1,\n}', "no comma after the last entry|trailing comma"),
        ('{"a": 1, }', "no comma after the last entry"),
        ("a = 1,200", "must be in quotes"),
        ('a = "1,200"', "no thousands separator"),
    ],
)
def test_a_common_slip_is_refused_with_advice(tmp_path, text, advice):
    (tmp_path / "file.toml").write_text(text)
    with pytest.raises(tq.ModelError, match=advice):
        read_document(tmp_path / "file.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"buffers = 0x{'f' * 5000}", "buffers must be a finite number"),
        (f"[sweep]\nservers = [[0b{'1' * 20_000}]]", "sweep.servers must be a finite number"),
        (f"prices = [1,2, {'9' * 400}, {'9' * 400}]", "1,2 could be one number or two"),
        (r'reservation_price.data = "~\u0000"', "path must name a file"),
        (r'{"reservation_price": {"data": "\ud800.csv"}}', "path must name a file"),
    ],
    ids=["hexadecimal", "binary", "decimal", "nul", "surrogate"],
)
def test_a_value_that_python_cannot_print_or_open_is_refused(tmp_path, text, cause):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(tq.ModelError, match=cause):
        tq.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize("read", [tq.load_model, tq.load_study, tq.fit_demand])
@pytest.mark.parametrize("name", ["a\0.csv", "\ud800.csv"], ids=["nul", "surrogate"])
def test_a_name_that_no_file_can_have_is_refused(read, name):
    with pytest.raises(tq.ModelError, match="path must name a file"):
        read(name)
