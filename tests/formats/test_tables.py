import math
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import tandemq as tq
from savings import each_saving
from tandemq._data.demand.from_table import Answers
from tandemq._data.tables import sheets
from tandemq._data.tables.slips import refuse_split_numbers
from tandemq._data.tables.tables import Table


@contextmanager
def opened(path, names):
    with sheets.open_table(path, lambda h: h.name if h.name in names else None) as sheet:
        yield Table(sheet, {h.name: i for i, h in enumerate(sheet.headings) if h.name in names})


def open_table(path, names):
    with opened(path, names) as table:
        return table


@pytest.fixture
def read(tmp_path):
    def prices_and_flags(content):
        path = tmp_path / "quotes.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with opened(path, ["price", "accepted"]) as table:
            refuse_split_numbers(table, "price", ())
            return table.numbers("price").tolist(), Answers({}, False).read(table, "")[0].tolist()

    return prices_and_flags


EXPECTED = [1250.5, 80], [True, False]


@each_saving
def test_any_encoding_and_line_end_gives_the_same_table(read, save):
    assert read(save("Café\nprice;accepted\n1.250,50 €;yes\n80 €;no\n")) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "price,accepted\n1250.5,1\n80,0\n",
        "price\taccepted\n1250,5\tTRUE\n80\tFALSE\n",
        '"Quotes\nprice,accepted\n"1,250.5",1\n80,0\n',
        "sep=;\nprice;accepted\n1250,5;Yes\n80;No\n",
        ' Accepted , "PRICE ($)" \n Y , "$1,250.50" \n n ,$80\n',
        "Price\nQuotes, March 2024\n\n,,\nprice,accepted,\n\n1250.5,1.0,,\n , ,\n80,0.0\n\n",
        ',note,price,accepted\n0,"a, ""b""\nc",1250.5,true\n1,,80,false\n',
        "Price in EUR;Accepted?\n1250,5;WAHR\n80;FALSCH\n",
        "price_usd,accepted\n1250.5,Accepted\n80,Declined\n",
        '"Price\n(EUR)",accepted\n1250.5,oui\n80,non\n',
        "price;accepted\n1 250,5;ИСТИНА\n80;ЛОЖЬ\n",
        "price,accepted\n1.2505e+03,1.000000e+00\n8.0e+01,0.000000e+00\n",
    ],
)
def test_any_layout_gives_the_same_table(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\nprice,accepted\n\n5,1\nfive,1\n", ", line 5: price 'five' is not a number"),
        ("price,accepted\n5,1\n,1\n", ", line 3: price is empty"),
        ("price,accepted\n5,1\n6\n", ", line 3: accepted is empty"),
        ("price,accepted\n5,maybe\n", ", line 2: accepted 'maybe' is not yes/no"),
        ("price;accepted\n5;1\n1.250;1\n", ", line 3: price '1.250' could be 1.25 or 1250"),
        ("price,accepted\n5,1\n5,5,1\n", ", line 3: .* Is a decimal comma splitting a number"),
        ('price,accepted,note\n5,1,"open\n6,1,x\n', ", line 2: a quote is left open"),
        ("price,accepted\n", ", line 1: there are no rows"),
        ("5,1\nprice,accepted\n6,1\n", ", line 1: this looks like data"),
        ("5,1\n6,0\n", ": no header in the first 101 lines"),
        (" \n", ": the file is empty"),
        (b"PK\x03\x04", ": the workbook is damaged"),
        (bytes(range(256)), ": this is not a text file"),
        ("price\n5\n6".encode("utf-16")[:-1], ", line 3: the text is not valid UTF-16"),
        ("a," * 20_000, ", line 1: more than the limit of 16,384 columns"),
    ],
    ids=lambda value: "" if len(value) > 100 else None,
)
def test_a_fault_is_named_with_its_file_and_line(read, text, message):
    with pytest.raises(tq.ModelError, match=f"quotes.csv{message}"):
        read(text)


def test_the_limits_on_rows_and_bytes_are_kept(read, monkeypatch, tmp_path):
    monkeypatch.setattr(sheets, "MAX_ROWS", 1000)
    assert len(read("price,accepted\n" + "5,1\n" * 1000)[0]) == 1000
    with pytest.raises(tq.ModelError, match="limit of 1,000 rows"):
        read("price,accepted\n" + "5,1\n" * 1001)
    with open(tmp_path / "holes.csv", "wb") as file:
        file.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(tq.ModelError, match="limit of 1 GiB"):
        open_table(tmp_path / "holes.csv", ["price"])


def test_too_many_rows_or_columns_are_refused_before_any_row_is_parsed(read, monkeypatch):
    monkeypatch.delattr("pandas.read_csv")
    with pytest.raises(tq.ModelError, match="limit of 20,000,000 rows"):
        read(b"price\n" + b"5\n" * 20_000_002)
    wide = b"price,accepted\n5,1\n6,0" + b"," * 50_000_000 + b"\n"
    tracemalloc.start()
    try:
        with pytest.raises(tq.ModelError, match="line 3: more than the limit of 16,384 columns"):
            read(wide)
        assert tracemalloc.get_traced_memory()[1] < 3 * len(wide)
    finally:
        tracemalloc.stop()


def test_a_row_of_too_many_quoted_cells_is_refused(read):
    with pytest.raises(tq.ModelError, match="line 2: more than the limit of 16,384 columns"):
        read("price,accepted\n5,1" + ',""' * 16_383)


def test_commas_within_quotes_are_not_columns(read):
    assert read(f'price,accepted,note\n1250.5,1,\n80,0,"{"a," * 20_000}"\n') == EXPECTED


def test_a_single_column_may_have_decimal_commas_and_blanks(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("Price\n350,5\nn/a\n400\n")
    prices = open_table(path, ["price"]).numbers("price", blanks=["n/a"])
    assert prices == pytest.approx([350.5, math.nan, 400], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('price,accepted,note\n1,yes,"big\n2,no,\n3,no,40"\n4,no,\n', "line 2: .* to line 4"),
        ("accepted,price,note\nno,500,\nyes,450,5,\n", "line 3: .*decimal comma"),
        ("May,1,yes\ndate,price,accepted\nMay,2,no\n", "line 1: this looks like data"),
    ],
)
def test_nothing_is_lost_to_stray_quotes_and_commas_or_as_a_title(read, text, message):
    with pytest.raises(tq.ModelError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Price\n\nprice\n450,5\n80\n",
        "Price (survey of 2025)\nid;price\n1;450,5\n2;80\n",
        "Price (EUR, net)\n450,5\n80\n",
        "price,note\n450.5,price\n80,\n",
    ],
)
def test_one_column_is_told_from_its_title_and_its_unit(tmp_path, text):
    (tmp_path / "one.csv").write_text(text)
    assert open_table(tmp_path / "one.csv", ["price"]).numbers("price").tolist() == [450.5, 80]


@pytest.mark.parametrize("mark", ",.")
def test_a_count_has_thousands_and_no_decimals(tmp_path, mark):
    (tmp_path / "counts.csv").write_text(f"id;count\n1;1{mark}200\n2;3{mark}000\n3;80\n")
    assert open_table(tmp_path / "counts.csv", ["count"]).counts("count").tolist() == [
        1200,
        3000,
        80,
    ]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Резка", "Сварка"], "cp1251"),
        (["Fräsen", "Prüfung £"], "cp1252"),
        (["£5", "Café"], "cp1252"),
        (["Größe", "5\u00a0€"], "cp1252"),
        (["Señor Núñez", "Ø 5"], "cp1252"),
        (["Peinture à", "Weld"], "cp1252"),
        (["Ø 5", "5\u00a0€"], "utf-8"),
        (["切断", "溶接"], "cp932"),
    ],
)
@pytest.mark.parametrize("plain_rows", [0, 40_000])
def test_names_survive_a_code_page(tmp_path, names, encoding, plain_rows):
    rows = ["job,station", *["J0,plain"] * plain_rows, *(f"J1,{name}" for name in names * 5)]
    (tmp_path / "log.csv").write_bytes("\n".join(rows).encode(encoding))
    assert list(open_table(tmp_path / "log.csv", ["station"]).column("station")[-2:]) == names


def test_an_encoding_may_be_named(cli, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_bytes("price;accepted\n5;prawda\n6;fałsz\n".encode("cp1250"))
    assert cli("demand", path, "--encoding", "cp1250", "--json").json()["observations"] == 2
    assert (
        "line 3: the text is not valid UTF-8"
        in cli("demand", path, "--encoding", "utf-8").refusal()
    )
    for name in ("polish", "hex", 5):
        with pytest.raises(tq.ModelError, match="encoding must be a name such as"):
            tq.fit_demand(path, encoding=name)


@pytest.mark.parametrize("form", ["arrow", "arrow types", "nullable", "categories", "parquet"])
def test_a_frames_columns_get_plain_types(tmp_path, form):
    at = pd.to_datetime(["2025-03-11 08:04", None]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"at": at, "price": [1.125, 980], "name": [" a ", None], "n": [None, 2]})
    frame.to_parquet(tmp_path / "table.parquet")
    source = {
        "arrow": pa.table(frame),
        "arrow types": pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
        "nullable": frame.convert_dtypes(),
        "categories": frame.astype("category"),
        "parquet": tmp_path / "table.parquet",
    }[form]
    table = open_table(source, list(frame))
    assert table.column("at").dtype.kind == "M"
    assert table.column("at")[0] == at[0]
    assert table.numbers("price").tolist() == [1.125, 980]
    assert table.cells("name").texts == ["a", ""]
    assert table.numbers("n", blanks=[""]) == pytest.approx([math.nan, 2], nan_ok=True)


def test_a_parquet_file_is_checked_before_it_is_unpacked(tmp_path, monkeypatch):
    path = tmp_path / "table.parquet"
    pd.DataFrame({"WTP": [1.0] * 2000}).to_parquet(path)
    monkeypatch.setattr(sheets, "MAX_ROWS", 1000)
    with pytest.raises(tq.ModelError, match="limit of 1,000 rows"):
        tq.fit_demand(path)
    path.write_bytes(b"PAR1" + bytes(50) + b"PAR1")
    with pytest.raises(tq.ModelError, match="the Parquet file is damaged"):
        tq.fit_demand(path)


def test_a_header_in_unknown_words_is_found_above_dates(tmp_path):
    (tmp_path / "log.csv").write_text("Mai\nAuftrag;Beginn\nJ1;2025-03-11 08:04\nJ2;11.03.2025\n")
    sheet = open_table(tmp_path / "log.csv", []).sheet
    assert ([h.text for h in sheet.headings], sheet.titles) == (["Auftrag", "Beginn"], ("Mai",))


def test_lines_count_past_empty_rows_and_cells_of_several_lines(tmp_path):
    (tmp_path / "a.csv").write_text('Title\nprice,note\n\n1,"a\nb"\n,\n2,\n')
    assert open_table(tmp_path / "a.csv", ["price"]).sheet.lines.tolist() == [5, 7]


def test_a_plain_model_is_loaded_without_the_libraries_for_tables():
    model = Path(__file__).parents[1] / "fixtures" / "model_v1.toml"
    code = f"import sys, tandemq; tandemq.load_model({str(model)!r}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"babel", "chardet", "clevercsv", "pandas", "python_calamine"}.isdisjoint(loaded)
