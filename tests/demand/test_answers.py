"""A log's own words for its answers, and the comparison of all laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tandemq as tq

CRM = """Deal,Price,Stage
a,10,Closed Won
b,10,closed won
c,10,Closed Lost
d,,Negotiation
e,20,Closed Lost
f,20,Closed Won
g,20,
h,20,Closed Lost
"""
ANSWERS = {"Closed Won": "yes", "Closed Lost": False}


@pytest.fixture
def crm(tmp_path):
    (tmp_path / "crm.csv").write_text(CRM)
    return tmp_path / "crm.csv"


def test_own_answers_are_mapped_and_pending_ones_skipped(crm, cli):
    demand = tq.fit_demand(crm, answers=ANSWERS, skip_pending=True)
    assert demand([10, 20]).tolist() == [2 / 3, 1 / 3]
    assert (demand.observations, demand.skipped) == (6, {"Negotiation": 1, "": 1})
    each = tq.fit_demand(crm, answers=ANSWERS | {"Negotiation": "skip", "": None})
    assert each.to_dict() == demand.to_dict()
    options = ["--answer", "Closed Won=yes", "--answer", "Closed Lost=no", "--skip-pending"]
    assert cli("demand", crm, *options, "--json").json()["reservation_price"] == demand.to_dict()
    crm.with_name("model.toml").write_text(
        "arrival_rate = 1\nservice_rates = [1]\nbuffers = [1]\nprices = [10]\n[reservation_price]\n"
        "data = 'crm.csv'\nskip_pending = true\n"
        "answers = { 'Closed Won' = true, 'Closed Lost' = 'no' }"
    )
    assert tq.load_model(crm.with_name("model.toml")).reservation_price(20) == 1 / 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"answers": ANSWERS}, "line 5: .*Negotiation.* --skip-pending"),
        ({"columns": {"accepted": "Stage"}}, "line 2: .* --answer 'Closed Won'=yes"),
        ({"answers": {"Closed Won": "sure"}}, "must be yes, no or skip"),
        ({"skip_pending": True}, "line 2: .* is like 'Won'"),
        ({"answers": dict.fromkeys(ANSWERS), "skip_pending": True}, "no answer is yes or no"),
    ],
)
def test_an_answer_that_is_not_understood_is_refused(crm, options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.fit_demand(crm, **options)


def test_the_law_that_made_the_data_has_the_lowest_aic(cli, tmp_path):
    random = np.random.default_rng(3)
    prices = random.choice(np.arange(1, 30), 20_000)
    accepted = stats.weibull_min(3, scale=15).rvs(prices.size, random_state=random) >= prices
    best = tq.fit_demand(prices, accepted=accepted, distribution="best")
    table = pd.DataFrame(best.compare_laws()).set_index("distribution")
    chances = best(prices)
    assert best.distribution == table.index[0] == "weibull_min"
    assert best.aic == pytest.approx(4 - 2 * stats.bernoulli.logpmf(accepted, chances).sum())
    assert (table.parameters["exponential"], table.parameters["isotonic"]) == (1, 29)
    assert table.aic.is_monotonic_increasing
    pd.DataFrame({"price": prices, "accepted": accepted}).to_csv(tmp_path / "q.csv", index=False)
    shown = cli("demand", tmp_path / "q.csv", "--distribution", "best").out.split("\n\n")[1]
    assert [line.split()[0] for line in shown.splitlines()[1:]] == list(table.index)


def test_a_law_that_cannot_be_fitted_is_listed_with_its_cause():
    demand = tq.fit_demand([1, 1, 2, 2], accepted=[1, 1, 0, 0], distribution="best")
    laws = demand.compare_laws()
    causes = dict(zip(laws["distribution"], laws["error"], strict=True))
    assert (demand.distribution, causes["isotonic"]) == ("isotonic", None)
    assert "does not show the spread" in causes["normal"]


@pytest.mark.parametrize(
    ("text", "answers", "cause"),
    [
        (CRM + "i,20,Closed Lost (budget)\n", ANSWERS, "line 10: .* may not be pending"),
        (CRM, {"Closed Won": "yes", "Clsoed Lost": "no"}, "line 4: .* may not be pending"),
        (CRM, {"Closed Won": "yes"}, "line 4: .* is like 'Lost'"),
        (CRM.replace("Lost", "Late"), {"Closed Won": "yes"}, "'Closed Late'.* were skipped"),
        (CRM.replace("\n", ",no\n").replace("e,no", "e,Won"), ANSWERS, "'Won' and 'Stage'"),
    ],
)
def test_no_kind_of_refusal_is_taken_for_pending_or_the_reverse(crm, text, answers, cause):
    crm.write_text(text)
    with pytest.raises(tq.ModelError, match=cause):
        tq.fit_demand(crm, answers=answers, skip_pending=True)
