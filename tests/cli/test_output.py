from tandemq._cli.output import print_columns, print_listing


def test_a_table_is_plain_text_that_no_width_cuts_and_no_markup_changes(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    print_columns(("rule", "the gain", "gap"), [["[bold]a b", 1 / 3, ""], [":smile:", "", 2.0]])
    assert capsys.readouterr().out.splitlines() == [
        "rule       the gain  gap",
        "[bold]a b  0.333333",
        ":smile:                2",
    ]


def test_a_listing_is_laid_out_as_a_table_is(capsys):
    print_listing({"buffers": ["[1, 20]", "[100, 200]"], "states": [1234567, None]})
    listing = capsys.readouterr().out
    print_columns(("buffers", "states"), [["[1, 20]", "1234567"], ["[100, 200]", "None"]])
    assert listing == capsys.readouterr().out
