import pytest

import tandemq as tq
from savings import each_saving

QUOTES = tq.fit_demand([980, 980, 980, 1250.5, 1250.5], accepted=[1, 1, 0, 1, 0]).to_dict()
VALUES = tq.fit_demand([980, 980, 1250.5]).to_dict()


@pytest.fixture
def fit(tmp_path):
    def from_text(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tq.fit_demand(path, **options)

    return from_text


@each_saving
def test_a_spreadsheets_log_in_any_encoding(fit, save):
    demand = fit(
        save(
            "Quotes, März 2025;;\n;;\n Customer ; Quoted Price (€) ;ACCEPTED?\n"
            'Müller;980,00 €;TRUE\n"A; B";980 €; yes \n\nC;980;0\n;;\n'
            "Total;1.250,50 €;1\n=1+1;1 250,5;No\n"
        )
    )
    assert (demand.to_dict(), demand.unused_columns) == (QUOTES, ("customer",))


@each_saving
def test_a_single_column_in_any_encoding(fit, save):
    text = "Reservation prices\n\nReservation price (EUR, net)\n€ 980\n\n1.250,50\n980,0\n"
    assert fit(save(text)).to_dict() == VALUES


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("price,accepted,count\n980,y,2\n980,n,1\n1250.5,y,1\n1250.5,n,1\n7,n,0", None, QUOTES),
        ("price\tquotes\taccepted\n1250,5\t2\t1\n980\t3\t2", None, QUOTES),
        ("WTP,Frequency,Currency\n980,2,usd\n1250.5,1,USD", None, VALUES),
        ("price,net,quotes,accepted\n1,1250.5,2,1\n2,980,3,2", {"price": "Net"}, QUOTES),
        ("Price\n980\n980\n1250.5", {"reservation_price": "price"}, VALUES),
        ("wtp,price,quotes,won\n1,1250.5,2,1\n2,980,3,2", {"price": "price"}, QUOTES),
    ],
)
def test_tallies_and_other_headers(fit, text, columns, expected):
    assert fit(text, columns=columns).to_dict() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("price,result\n1,yes\n2,no", r"line 1: a quote log needs .*\['price', 'result'\]"),
        ("price\n1\n2", "line 1: .* the column reservation_price"),
        ("price,accepted,wtp\n1,1,2", "line 1: there are both quotes and reservation prices"),
        ("price,accepted,count,quotes\n1,1,2,2", "line 1: count and quotes both"),
        ("price,accepted\n1,yes\n\n2,", "line 4: accepted is empty"),
        ("price,accepted\n1,yes\n2,pending", "line 3: accepted 'pending' is not yes/no"),
        ("price,accepted\n1,yes\n-2,no", "line 3: price must not be negative"),
        ("price;accepted\n1;yes\n1.250;no", "line 3: price '1.250' could be 1.25 or 1250"),
        ("price,accepted\n$1,yes\n€2,no", "line 3: price '€2' is in another currency"),
        ("wtp,currency\n1,USD\n2,JPY", "line 3: currency is 'JPY', but 'USD' above"),
        ("price,quotes,accepted\n1,5,5\n2,3,4", "line 3: 4 were accepted of only 3 quotes"),
        ("name,wtp\na,1\nb,2\nAverage:,1.5", "line 4: 'Average:' seems to mark a summary"),
        ("wtp\n1\n2\n3\n4\n5\n15", "line 7: 15 is the sum of the rows above"),
        ("wtp,count\n1,0\n2,0", "count is 0 in every row"),
        ("price,accepted\n1,yes\n2,yes", "all 2 quotes were accepted"),
    ],
)
def test_what_is_unclear_is_refused_with_its_file_and_line(fit, text, message):
    with pytest.raises(tq.ModelError, match=rf"data\.csv[,:] {message}"):
        fit(text)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"count": "Number"}, "no column is headed 'Number'"),
        ({"prize": "a"}, "Did you mean 'price'"),
        ({"price": 2}, "columns.price must be a header"),
        ({"price": "price", "accepted": "Price"}, "one header for two columns"),
        (["price"], "columns must be a table"),
    ],
)
def test_bad_columns(fit, columns, message):
    with pytest.raises(tq.ModelError, match=message):
        fit("price,accepted\n1,yes\n2,no", columns=columns)
