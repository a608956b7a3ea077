import numpy as np
import pytest

import tandemq as tq
from studying import study


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": 1, "to": 4}, [1, 2, 3, 4]),
        ({"from": 0.1, "to": 0.5, "step": 0.1}, [0.1, 0.2, 0.3, 0.4, 0.5]),
        ({"from": 1, "to": 6, "step": 2}, [1, 3, 5]),
        ({"from": 3, "to": 2, "step": -0.5}, [3, 2.5, 2]),
        ({"from": 2, "to": 2}, [2]),
        ({"from": 1, "to": 2, "count": 4}, [1, 4 / 3, 5 / 3, 2]),
        ({"from": 0.01, "to": 10, "count": 4, "spacing": "log"}, [0.01, 0.1, 1, 10]),
        (range(1, 4), [1, 2, 3]),
        (np.array([0.5, 1.5]), [0.5, 1.5]),
    ],
)
def test_ranges_give_the_values_that_a_user_would_type(given, values):
    assert [m.arrival_rate for m in study({"arrival_rate": given}).models] == values


def test_dotted_keys_may_be_nested_tables():
    nested = {"buffers": {"1": [1, 2], "2": [0, 5]}, "reservation_price": {"std": [10, 20]}}
    dotted = {"buffers.1": [1, 2], "buffers.2": [0, 5], "reservation_price.std": [10, 20]}
    assert study(nested).models == study(dotted).models
    assert study(nested).swept == study(dotted).swept


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({}, "sweep must be a table"),
        ([1, 2], "sweep must be a table"),
        ({"arival_rate": [1]}, "unknown key 'arival_rate'. Did you mean 'arrival_rate'"),
        ({"arrival_rate": 3}, "sweep.arrival_rate must be a list of values or a range"),
        ({"blocking": "after_service"}, "sweep.blocking must be a list"),
        ({"arrival_rate": []}, "sweep.arrival_rate must not be empty"),
        ({"arrival_rate": {3, 4}}, "sweep.arrival_rate must be a list"),
        ({"arrival_rate": {"start": 1, "stop": 2}}, "range sweep.arrival_rate has an unknown key"),
        ({"arrival_rate": {"from": 1}}, "is missing to"),
        ({"arrival_rate": {"from": 1, "to": 2, "step": 0}}, "never gets from 1 to 2"),
        ({"arrival_rate": {"from": 2, "to": 1}}, "never gets from 2 to 1"),
        ({"arrival_rate": {"from": 1, "to": float("inf")}}, "arrival_rate.to must be a finite"),
        ({"arrival_rate": {"from": 1, "to": 2, "step": 1, "count": 2}}, "either step or count"),
        ({"arrival_rate": {"from": 1, "to": 2, "count": 1}}, "count must be at least 2"),
        ({"arrival_rate": {"from": 0, "to": 2, "count": 3, "spacing": "log"}}, "positive ends"),
        ({"arrival_rate": {"from": 1, "to": 1e300, "step": 1e-300}}, "limit of 1,000,000 values"),
        ({"buffers.1": range(1001), "buffers.2": range(1000)}, "limit of 1,000,000 cases"),
        ({"buffers": {"from": 1, "to": 2}}, "one entry a station: sweep buffers.1 or buffers.all"),
        ({"buffers.0": [1]}, "a station's number from 1"),
        ({"buffers[0]": [1]}, "as in buffers.1"),
        ({"arrival_rate.1": [1]}, "arrival_rate has no part '1'"),
        ({"buffers.1": [1], "buffers": {"01": [2]}}, "sets buffers.1 twice"),
        ({"arrival_rate": [1], "together": [{"arrival_rate": 2}]}, "sets arrival_rate twice"),
        ({"together": [{"arrival_rate": 2}, {"buffers.1": 2}]}, "table 2 has other keys"),
        ({"together": [3]}, "must list tables"),
    ],
)
def test_a_bad_sweep_table_is_refused(sweep, message):
    with pytest.raises(tq.ModelError, match=message):
        study(sweep)
