import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tandemq._data.tables.numbers import NumberError, read_numbers


@pytest.mark.parametrize("usual_mark", [".", ",", ""])
@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1234.5", "-2", "+3", ".5", "5.", "1E-3"], [1234.5, -2, 3, 0.5, 5, 0.001]),
        (["1234,5", "1,5E+03", "\u22122,5"], [1234.5, 1500, -2.5]),
        (["1.234,5", "1.234", "1,234"], [1234.5, 1234, 1.234]),
        (["1,234", "1.234", "1,234.5"], [1234, 1.234, 1234.5]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,125", "1234,567"], [0.125, 1234.567]),
        (["$1,234.50", "-$5", "$-5", "$ 7", "8"], [1234.5, -5, -5, 7, 8]),
        (["1\u00a0234,50\u00a0€", "350,- €"], [1234.5, 350]),
        (["CHF 1'234.50"], [1234.5]),
        (["12 eur"], [12]),
        (["₹1,23,456.50"], [123456.5]),
        (["\uff13\uff15\uff10円"], [350]),
        (["12,50 zł".encode("cp1250").decode("cp1252")], [12.5]),
        (["'350"], [350]),
        (["950", "1,100", "12,500"], [950, 1100, 12500]),
        (["950 €", "1.100 €", "1.199 EUR"], [950, 1100, 1199]),
        (["950", "1 100", "1\u202f250"], [950, 1100, 1250]),
        (["950", "1'100", "1\u2019250"], [950, 1100, 1250]),
        (["Rs. 950", "Rs. 1,00,000"], [950, 100000]),
        (["\u200f950 ₪"], [950]),
    ],
)
def test_numbers_are_read_as_people_write_them(texts, values, usual_mark):
    assert read_numbers(texts, usual_mark=usual_mark) == values


@pytest.mark.parametrize(
    ("texts", "usual_mark", "index", "cause"),
    [
        (["5", "1,234"], ".", 1, "could be 1234 or 1.234"),
        (["1.234"], ",", 0, "could be 1.234 or 1234"),
        (["1.234 €"], ".", 0, "could be"),
        (["1,100", "1,250"], ".", 0, "could be 1100 or 1.1"),
        (["999", "1,125"], ",", 1, "could be 1125 or 1.125"),
        (["950", "1500", "1,100"], ".", 2, "could be"),
        (["950", "1,100", "1.250"], ".", 1, "could be"),
        (["1.5", "2,5"], ".", 1, "different decimal marks"),
        (["$5", "6", "€7"], ".", 2, "another currency"),
        (["1e999"], ".", 0, "too large"),
        *(
            ([text], ".", 0, "is not a number")
            for text in ["", "nan", "inf", "1_0", "0x10", "5%", "5k", "1.2.3", "12 34", "5-", "(5)"]
        ),
    ],
)
def test_what_is_ambiguous_or_no_number_is_refused(texts, usual_mark, index, cause):
    with pytest.raises(NumberError, match=cause) as caught:
        read_numbers(texts, usual_mark=usual_mark)
    assert caught.value.index == index


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5))
def test_what_python_prints_is_read_exactly(values):
    assert read_numbers([repr(value) for value in values], usual_mark=".") == values


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_a_spreadsheets_format_is_read_rightly_or_refused(units, places, marks):
    values = [unit / 10**places for unit in units]
    texts = [f"{value:,.{places}f}".translate(str.maketrans(",.", marks)) for value in values]
    try:
        assert read_numbers(texts, usual_mark="") == values
    except NumberError:
        assert places in (0, 3)


@pytest.mark.parametrize(
    ("texts", "options", "values"),
    [
        (["950", "1,199"], {"usual_mark": "."}, [950, 1199]),
        (["950", "1.199"], {"usual_mark": ","}, [950, 1199]),
        (["9", "1.125"], {"usual_mark": "."}, [9, 1.125]),
        (["1.125"], {"usual_mark": ".", "nearby_mark": ","}, [1125]),
        (["1.100", "1.250"], {"usual_mark": "."}, [1.1, 1.25]),
        (["$1,100"], {}, [1100]),
        (["1.100 €"], {"usual_mark": ","}, [1100]),
        (["1,100", "950"], {"mark": ","}, [1.1, 950]),
        (["1,100"], {"mark": "."}, [1100]),
        (["1,000", "2,000"], {"usual_mark": ".", "whole": True}, [1000, 2000]),
        (["1.000", "80"], {"usual_mark": ".", "whole": True}, [1000, 80]),
        (["1.000", "2.000"], {"usual_mark": ".", "whole": True}, [1, 2]),
    ],
)
def test_the_kind_of_file_or_column_or_an_option_settles_the_mark(texts, options, values):
    assert read_numbers(texts, **options) == values


def test_a_number_that_contradicts_the_given_mark_is_refused():
    with pytest.raises(NumberError, match="'12,5' is not a number with a decimal point"):
        read_numbers(["1,100", "12,5"], mark=".")


@pytest.mark.parametrize("texts", [["100", "99.500"], ["812", "1.444"]])
def test_a_plain_decimal_that_is_odd_among_its_neighbours_is_read_with_a_warning(texts):
    with pytest.warns(UserWarning, match=f"{texts[1]} is read with a decimal point"):
        assert read_numbers(texts, usual_mark=".") == list(map(float, texts))
