"""Model files, and through them the reader of TOML and JSON."""

import json
from pathlib import Path

import pytest

import tandemq as tq
from savings import each_saving

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model_v1.toml"
TOML = FIXTURE.read_text(encoding="utf-8")
MENU = "[350.5, 1250.25, 1400]"
MODEL = tq.Model(
    arrival_rate=2.5,
    service_rates=[4, 6],
    buffers=[1, 0],
    blocking="after_service",
    prices=[350.5, 1250.25, 1400],
    reservation_price={"distribution": "exponential", "mean": 1500},
)
JSON = json.dumps(MODEL.to_dict(), indent=1)


@pytest.fixture
def load(tmp_path):
    def model(content, name="model.toml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tq.load_model(tmp_path / name)

    return model


def test_a_file_of_the_first_format_opens():
    assert tq.load_model(FIXTURE) == tq.load_model(str(FIXTURE)) == MODEL


@each_saving
def test_any_encoding_and_line_end_gives_the_same_model(load, save):
    assert load(save(f"# Café, prices in €\n\n{TOML}")) == MODEL
    assert load(save(JSON), "model.json") == load(save(JSON), "model.txt") == MODEL


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arrival_rate = 2.5", '" Arrival Rate " = "2,5"'),
        (MENU, '["350,50 €", "1.250,25 €", "1.400 €"]'),
        (MENU, '["$350.50", "$1,250.25", 1400]'),
        (MENU, "[350.5,1250.25, 1400]"),
        (MENU, "[\n350.5,\n1250.25, # was 1,250\n1400,\n]"),
        ('"after_service"', "\u201cAfter service\u201d"),
        ('"exponential", mean', '"Exponential ", MEAN'),
        ("[1, 0]", "[1.0,0]"),
    ],
)
def test_other_spellings_give_the_same_model(load, old, new):
    assert old in TOML
    assert load(TOML.replace(old, new)) == MODEL


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", ", line 2: not valid TOML.*must be in quotes"),
        ("2.5", '"2,500"', ", line 2: arrival_rate '2,500' could be 2500 or 2.5"),
        (MENU, "[350,5, 400]", ", line 6: in prices, 350,5 could be one number or two"),
        (MENU, "[4,50, 5,50]", ", line 6: in prices, 4,50 could be"),
        (MENU, "[\n950,\n1,250,\n]", ", line 8: in prices, 1,250 could be"),
        (MENU, '["$5", "€6"]', ", line 6: prices '€6' is in another currency"),
        ("buffers", "Buffers = [2, 0]\nbuffers", ", line 5: the key 'buffers' is given twice"),
        ("buffers", "bufers", ": the model has an unknown key 'bufers'. Did you mean 'buffers'"),
        ("2.5", "nan", ": arrival_rate must be a finite number"),
        ("2.5", "2024-01-01", ": arrival_rate must be a number"),
        ("2.5", "\"__import__('os')\"", ": arrival_rate must be a number"),
        ("2.5", "9" * 5000, ": not valid TOML"),
        ("version = 1", "version = 2", ": format_version is 2.*Upgrade"),
        ("buffers", "sweep.arrival_rate = [1]\nbuffers", ": it has a sweep table"),
        ("2.5", "[" * 40 + "]" * 40, ": .*deeper than the limit of 32"),
        ("2.5", "[" * 100_000, ": .*deeper than the limit of 32"),
        ("buffers", "a." * 100_000 + "a", ": .*deeper than the limit of 32"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_in_toml_is_named(load, old, new, message):
    with pytest.raises(tq.ModelError, match=f"model.toml{message}"):
        load(TOML.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"buffers": [1],\n"buffers": [2]}', ", line 2: the key 'buffers' is given twice"),
        ('{"buffers": [1],\n}', r", line \d: not valid JSON"),
        ("[1, 2]", ": the file must hold keys and their values"),
        ('{"a":' * 100_000, ": .*deeper than the limit"),
        (" " * 2**24 + "{}", ": the file is larger than the limit of 16 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_in_json_is_named(load, text, message):
    with pytest.raises(tq.ModelError, match=f"model.json{message}"):
        load(text, "model.json")


def test_a_path_that_is_no_file_is_named(tmp_path):
    with pytest.raises(tq.ModelError, match=r"absent\.toml: cannot be read: No such file"):
        tq.load_model(tmp_path / "absent.toml")
    with pytest.raises(tq.ModelError, match="cannot be read: Is a directory"):
        tq.load_model(tmp_path)
    with pytest.raises(tq.ModelError, match="path must name a file"):
        tq.load_model(0)


@pytest.mark.parametrize(
    ("table", "lines"),
    [
        ("routing", "cut = { notes = 0.9 }"),
        ("routing.cut", "notes = 0.9"),
        ("prices", "low = 1\nhigh = 2"),
        ("reservation_price", "distribution = 'piecewise'\nprices = [1, 2]\nacceptance = [1, 0]"),
    ],
)
def test_a_key_under_a_tables_header_is_told_where_to_go(tmp_path, table, lines):
    top = "names = ['cut', 'notes']\narrival_rate = 5\nservice_rates = [8, 7]\nbuffers = [3, 2]"
    (tmp_path / "model.toml").write_text(f"{top}\n[{table}]\n{lines}\n\nblocking = 'repeat'\n")
    with pytest.raises(tq.ModelError, match=rf"blocking is a key .* move it above \[{table}\]"):
        tq.load_model(tmp_path / "model.toml")
