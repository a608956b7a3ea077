from pathlib import Path

import pytest

import tandemq as tq
from tandemq._formats.documents import read_document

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
