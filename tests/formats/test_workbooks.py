"""Excel workbooks, wherever a table is read or written."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tandemq as tq
from lines import SMALL, WORKSHOP
from tandemq._data.tables import workbooks
from tandemq._data.tables.sheets import open_table
from tandemq._data.tables.table_files import write_table

TALLY = [["price", "quotes", "accepted"], [1.125, 10, 8], [2.5, 10, 3]]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def book(tmp_path):
    def write(change=lambda book: None, **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
        change(made)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for part, data in (parts | {name: change(parts.get(name, b""))}).items():
            archive.writestr(part, data)
    return path


def shares(path, **options):
    return tq.fit_demand(path, **options)([1.125, 2.5]).tolist()


def test_titles_notes_and_empty_rows_are_passed_over(book):
    rows = [["Quotes; 2025, final"], [], [None, "price", "quotes\nmade", "accepted"], []]
    rows += [[None, 1.125, 10, 8, None, 'a "note"'], [None, 2.5, "10", 3]]
    assert shares(book(Quotes=rows), columns={"quotes": "quotes made"}) == [0.8, 0.3]


def test_a_percentage_is_read_as_it_is_shown(book):
    def as_percent(made):
        for cell in made["Quotes"]["C"][1:]:
            cell.value, cell.number_format = cell.value / 10, "0%"

    assert shares(book(as_percent, Quotes=TALLY)) == [0.8, 0.3]


def test_the_sheet_is_found_by_its_columns_or_named(book):
    other = [TALLY[0], [1.125, 10, 9], [2.5, 10, 1]]
    assert shares(book(Cover=[["price list"]], Empty=[], Data=TALLY)) == [0.8, 0.3]
    path = book(May=TALLY, June=other)
    with pytest.raises(tq.ModelError, match=r"any of the sheets \['May', 'June'\]. .* --sheet"):
        shares(path)
    assert shares(path, sheet="june") == [0.9, 0.1]
    with pytest.raises(tq.ModelError, match="no sheet is called 'July'"):
        shares(path, sheet="July")
    hidden = book(
        lambda made: setattr(made["June"], "sheet_state", "hidden"), May=TALLY, June=other
    )
    assert shares(hidden) == [0.8, 0.3]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["#DIV/0!", 10, 1], "price '#DIV/0!' is not a number"),
        (["=A2*3", 10, 1], "price .=A2.3. is a formula with no saved value"),
        (["Total", 20, 11], "price 'Total' is not a number"),
    ],
)
def test_a_fault_is_named_with_its_sheet_and_row(book, row, cause):
    with pytest.raises(tq.ModelError, match=f"book.xlsx, sheet 'Data', row 5: {cause}"):
        shares(book(Data=[*TALLY, [], row]))


def test_a_model_takes_times_and_demand_from_one_workbook(book, tmp_path):
    book(Times=[["crane", "gate"], [0.25, 1], [0.125, 2], [0.5]], Quotes=TALLY)
    (tmp_path / "model.toml").write_text(
        "arrival_rate = 1\nbuffers = [1]\nprices = [2]\n"
        "service_times = { data = 'book.xlsx', column = 'gate', sheet = 'Times' }\n"
        "reservation_price = { data = 'book.xlsx' }\n"
    )
    model = tq.load_model(tmp_path / "model.toml")
    assert (model.service_rates, model.reservation_price(2.5)) == ((1 / 1.5,), 0.3)


def test_a_stated_size_that_is_too_small_hides_no_row(book):
    path = rewritten(book(Data=TALLY), SHEET, lambda xml: xml.replace(b'"A1:C3"', b'"A1:B2"'))
    assert shares(path) == [0.8, 0.3]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (SHEET, lambda xml: xml[:-200], "the workbook is damaged"),
        (SHEET, lambda xml: b'<!DOCTYPE a [<!ENTITY a "b">]>' + xml, "declares XML entities"),
        (SHEET, lambda xml: xml.replace(b'row r="3"', b'row r="9999999999"'), "too large"),
        ("xl/styles.xml", lambda xml: xml + b" " * 2**25, "over the limit of 32 MiB"),
        (SHEET, lambda xml: xml.replace(b'r="C3"', b'r="BZ1048576"'), "limit of 1,048,576"),
        (SHEET, lambda xml: xml.replace(b'r="C3"', b'r="XFD1048576"'), "too large"),
    ],
)
def test_a_damaged_or_swollen_workbook_is_refused(book, name, change, cause):
    with pytest.raises(tq.ModelError, match=cause):
        shares(rewritten(book(Data=TALLY), name, change))


def test_the_unpacked_size_is_checked_before_anything_is_unpacked(book, monkeypatch):
    path = rewritten(book(Data=TALLY), SHEET, lambda xml: xml + b" " * 2**21)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 2**20)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(tq.ModelError, match=r"unpacks to 2.* MiB, over the limit of 1 MiB"):
        shares(path)


def test_a_files_first_bytes_show_its_kind(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(tq.ModelError, match="the workbook is damaged"):
        shares(tmp_path / "old.xls")
    pd.DataFrame(TALLY).to_csv(tmp_path / "text.xlsx", header=False, index=False)
    assert shares(tmp_path / "text.xlsx") == [0.8, 0.3]


def test_text_stays_text_and_numbers_keep_every_digit(tmp_path):
    texts = ["=1+1", "+A1", "@SUM(A1)", "#REF!", "1-3", "007", "a\x00b"]
    numbers = [0.1 + 0.2, 1e-300, 3, np.float64(2.5), np.nan, None, True]
    write_table(tmp_path / "table.xlsx", {"=name": texts, "number": numbers})
    first, second = openpyxl.load_workbook(tmp_path / "table.xlsx").active.columns
    assert {cell.data_type for cell in first} == {"s"}
    assert [cell.value for cell in first] == ["=name", *texts[:-1], "a\ufffdb"]
    assert [cell.value for cell in second[1:]] == [*numbers[:4], None, None, True]


def test_a_policy_goes_through_a_workbook_unchanged(tmp_path):
    best = tq.solve(WORKSHOP.replace(prices={"low": 350, "high": 750}))
    best.save(tmp_path / "policy.xlsx")
    np.testing.assert_array_equal(tq.load_policy(tmp_path / "policy.xlsx", WORKSHOP), best.policy)
    with pytest.raises(tq.ModelError, match="a workbook holds at most 1,048,575 states"):
        tq.save_policy(tmp_path / "policy.xlsx", SMALL.replace(buffers=[2000, 2000]), 400)


@pytest.mark.parametrize("form", ['"$"#,##0.00', "#,##0.00\\ [$\u20ac-407]", "[$-409]0.0_\u20ac"])
def test_a_format_shows_the_currency(book, form):
    def formatted(first, second):
        def change(made):
            made["a"]["A2"].number_format, made["a"]["A3"].number_format = first, second

        return book(change, a=TALLY)

    assert shares(formatted(form, form)) == [0.8, 0.3]
    if "409" in form:
        assert shares(formatted(form, "[$CHF] 0")) == [0.8, 0.3]
    else:
        with pytest.raises(tq.ModelError, match="another currency"):
            shares(formatted(form, "[$CHF] 0"))


def with_formats(book, column, *forms, rows=TALLY):
    def change(made):
        for cell, form in zip(made["a"][column][1:], forms, strict=True):
            cell.number_format = form

    return book(change, a=rows)


@pytest.mark.parametrize(
    "form",
    [
        "[$R-1C09]\\ #,##0.00",
        "#,##0.00\\ [$PKR]",
        "#,##0.00_%",
        '#,##0 "incl. 19% VAT"',
        '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\)',
        "[Red]0.00",
    ],
)
def test_a_prices_format_leaves_its_value_alone(book, form):
    assert shares(with_formats(book, "A", form, form)) == [0.8, 0.3]


@pytest.mark.parametrize(
    "forms",
    [
        ('#,##0.00 "EUR"', '#,##0.00 "DKK"'),
        ("0\\ \\k\\r", "0\\ €"),
        ('"R$" 0', '"$" 0'),
        ("[$R-1C09] 0", "0 [$PKR]"),
        ('0 "MAD"', '0 "XOF"'),
        ('"R"0', '"$"0'),
    ],
)
def test_two_currencies_in_formats_are_refused(book, forms):
    with pytest.raises(tq.ModelError, match=r"row 3: price .* is in another currency"):
        shares(with_formats(book, "A", *forms))


@pytest.mark.parametrize("form", ['0.0"%"', "0.0\\%", '0.0" %"'])
def test_a_percent_sign_in_quotes_does_not_multiply(book, form):
    rows = [TALLY[0], [1.125, 1000, 0.9], [2.5, 1000, 0.3]]
    assert shares(with_formats(book, "C", form, form, rows=rows)) == [0.009, 0.003]


def test_a_typed_number_and_a_written_one_each_keep_their_value(book):
    assert shares(book(a=[*TALLY[:2], ["2,5", 10, 3]])) == [0.8, 0.3]


def strict(parts):
    old, new = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    spaces = b"spreadsheetml/%smain", b"officeDocument/%srelationships"
    for space in spaces:
        parts = {n: x.replace(old + space % b"2006/", new + space % b"") for n, x in parts.items()}
    return parts


def at_root(parts):
    return {name.replace("xl/", ""): xml.replace(b"xl/", b"") for name, xml in parts.items()}


def empty_fill(parts):
    styles = re.sub(rb"<fill>.*?</fill>", b"<fill/>", parts["xl/styles.xml"], count=1)
    return parts | {"xl/styles.xml": styles}


def repacked(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    assert change(parts) != parts
    with zipfile.ZipFile(path, "w") as archive:
        for part, data in change(parts).items():
            archive.writestr(part, data)
    return path


@pytest.mark.parametrize("change", [strict, at_root, empty_fill])
def test_other_programs_workbooks_are_read_with_their_formats(book, change):
    rows = [TALLY[0], [1.125, 10, 0.8], [2.5, 10, 0.3]]
    assert shares(repacked(with_formats(book, "C", "0%", "0%", rows=rows), change)) == [0.8, 0.3]


def test_an_opendocument_sheet_is_read(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    cells = ("".join(f"{cell(value)}</table:table-cell>" for value in row) for row in TALLY)
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="a">{rows}</table:table></a>')
    assert shares(tmp_path / "book.ods") == [0.8, 0.3]


@pytest.mark.parametrize("year", [1899, 1904])
def test_cells_keep_their_types_and_merged_ones_are_filled(book, year):
    day, noon = datetime.datetime(2025, 3, 11), datetime.datetime(2025, 3, 11, 12)
    rows = [["day", "at", "took", "job"], [day, day, noon - day, 7], [None, noon, noon - day, "x"]]
    epoch = datetime.datetime(1904, 1, 1) if year == 1904 else datetime.datetime(1899, 12, 30)

    def change(made):
        made.epoch = epoch
        made["a"].merge_cells("A2:A3")

    with open_table(book(change, a=rows), lambda heading: heading.name) as sheet:
        columns = [sheet.column(position) for position in range(4)]
    assert [column.dtype.kind for column in columns] == ["M", "M", "m", "O"]
    assert list(map(list, columns)) == [[day, day], [day, noon], [noon - day] * 2, [7, "x"]]
    assert (sheet.epoch, sheet.lines.tolist()) == (epoch, [2, 3])


def test_a_part_that_is_larger_than_it_says_is_refused(book):
    path = rewritten(book(Data=TALLY), SHEET, lambda xml: xml + b" " * 2**20)
    with zipfile.ZipFile(path) as archive:
        size = archive.getinfo(SHEET).file_size.to_bytes(4, "little")
    path.write_bytes(path.read_bytes().replace(size, (2000).to_bytes(4, "little")))
    with pytest.raises(tq.ModelError, match="the workbook is damaged"):
        shares(path)


def test_one_long_text_counts_for_each_cell_that_holds_it(book, monkeypatch):
    def shared(parts):
        xml = re.sub(rb't="inlineStr"><is><t>x</t></is>', b't="s"><v>0</v>', parts[SHEET])
        texts = b"<sst><si><t>" + b"x" * 30_000 + b"</t></si></sst>"
        return parts | {SHEET: xml, "xl/sharedStrings.xml": texts}

    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 2**20)
    with pytest.raises(tq.ModelError, match="over the limit of 1 MiB"):
        shares(repacked(book(Data=[["x"]] * 100), shared))
