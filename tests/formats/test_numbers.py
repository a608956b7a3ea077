import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tandemq._formats.numbers import NumberError, read_numbers


@pytest.mark.parametrize("points_expected", [True, False])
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
    ],
)
def test_numbers_are_read_as_people_write_them(texts, values, points_expected):
    assert read_numbers(texts, points_expected=points_expected) == values


@pytest.mark.parametrize(
    ("texts", "points_expected", "index", "cause"),
    [
        (["5", "1,234"], True, 1, "could be 1234 or 1.234"),
        (["1.234"], False, 0, "could be 1.234 or 1234"),
        (["1.234 €"], True, 0, "could be"),
        (["980", "1.250"], True, 1, "could be 1.25 or 1250"),
        (["1.5", "2,5"], True, 1, "different decimal marks"),
        (["$5", "6", "€7"], True, 2, "another currency"),
        (["1e999"], True, 0, "too large"),
        *(
            ([text], True, 0, "is not a number")
            for text in ["", "nan", "inf", "1_0", "0x10", "5%", "5k", "1.2.3", "12 34", "5-", "(5)"]
        ),
    ],
)
def test_what_is_ambiguous_or_no_number_is_refused(texts, points_expected, index, cause):
    with pytest.raises(NumberError, match=cause) as caught:
        read_numbers(texts, points_expected=points_expected)
    assert caught.value.index == index


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5))
def test_what_python_prints_is_read_exactly(values):
    assert read_numbers([repr(value) for value in values], points_expected=True) == values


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
        assert read_numbers(texts, points_expected=False) == values
    except NumberError:
        assert places in (0, 3)
