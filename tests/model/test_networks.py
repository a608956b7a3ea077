"""The keys for real stations and networks: what they accept, derive and refuse."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
import scipy.stats

import tandemq as tq
from lines import KEYS, SMALL
from tandemq._model import features
from tandemq._model.identity import fingerprint

ERLANG = {"distribution": "erlang", "mean": 0.125, "phases": 3}
REGIMES = {"rates": [5, 30], "switching": [[0, 0.1], [0.3, 0]]}
BARE = {"arrival_rate": 3, "service_rates": [8, 8, 8], "buffers": [0, 2, 1]}
NAMES = ["quay", "yard", "gate"]
LOOP = [[0, 1, 0], [0, 0, 1], [0.25, 0, 0]]
MODELS = {
    "times": SMALL.replace(service_times=[ERLANG, {"mean": 0.25, "cv": 2}]),
    "renewal": SMALL.replace(interarrival_times=ERLANG),
    "regimes": SMALL.replace(arrival_regimes=REGIMES),
    "failures": SMALL.replace(failure_rates=[0, 0.1], repair_rates=[0, 1]),
    "no prices": tq.Model(**BARE),
    "saturated": tq.Model(**BARE | {"arrival_rate": "saturated"}),
    "loop": tq.Model(**BARE, names=NAMES, routing=LOOP, blocking="repeat"),
}


def regimes(switching, rates=(5, 30)):
    return {"arrival_rate": None, "arrival_regimes": {"rates": rates, "switching": switching}}


BAD = [
    ({"service_times": ERLANG}, "both service_rates and service_times"),
    ({"interarrival_times": ERLANG}, "both arrival_rate and interarrival_times"),
    (regimes([[0, 1], [1, 0]]) | {"interarrival_times": ERLANG}, "both arrival_regimes and inter"),
    ({"arrival_rate": None}, r"missing arrival_rate \(or interarrival_times or arrival_regimes"),
    ({"service_rates": None}, r"missing service_rates \(or service_times\)"),
    ({"service_rates": None, "service_times": [ERLANG]}, "buffers and service_times .* 3 and 1"),
    ({"service_rates": None, "service_times": [ERLANG, 0.5, ERLANG]}, r"service_times\[1\]"),
    ({"prices": [1, 2]}, "missing reservation_price .*leave out prices too"),
    ({"names": ["a", "b"]}, "names and service_rates"),
    ({"names": ["a", "b", "a"]}, "names has 'a' twice"),
    ({"names": ["a", " ", "c"]}, r"names\[1\] must be a name"),
    ({"names": ["a", "b\0", "c"]}, r"names\[1\] must be .* printable"),
    ({"names": "abc"}, "names must be a list"),
    ({"failure_rates": [0, 1, 0], "names": NAMES}, r"station 2 \(yard\) fails and is never rep"),
    ({"routing": [[0, 1], [0, 0]]}, "routing must have 3 rows"),
    ({"routing": [[0, 1, 0], [0, 1], [0, 0, 0]]}, r"routing\[1\] must have 3 entries"),
    ({"routing": [[0, 90, 0], *LOOP[1:]]}, r"routing\[0\]\[1\] is a chance"),
    ({"routing": [[0, -1, 0], *LOOP[1:]]}, r"routing\[0\]\[1\] must not be negative"),
    ({"routing": [[0.2, 0.9, 0], *LOOP[1:]]}, "from station 1 has chances that sum to 1.1,"),
    ({"routing": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}, "never leads to station 3"),
    ({"routing": [[0, 0.5, 0], [0, 0, 1], [0, 1, 0]]}, "gives station 2 no way out"),
    ({"routing": [[0]] * 1001}, "over the limit of 1,000"),
    ({"routing": LOOP}, "from station 3 to station 1.*only for the next.*'repeat' or 'drop'"),
    ({"routing": [[0, 0.5, 0.5], [0, 0, 1], [0] * 3]}, "1 to station 3"),
    ({"servers": [1, "unlimted", 1]}, r"servers\[1\] must be a whole number or 'unlimited'"),
    ({"routing": {"quay": {"yard": 1}}}, "needs names"),
    ({"names": NAMES, "routing": {"quay": {"yrad": 1}}}, "routing.quay .*Did you mean 'yard'"),
    ({"names": NAMES, "routing": {"quay": "yard"}}, "routing.quay must be a table"),
    ({"names": NAMES, "routing": {"gate": {"quay": 0.2}}}, r"2 \(yard\).*does not list"),
    ({"arrival_rate": "saturate"}, "Did you mean 'saturated'"),
    ({"arrival_rate": "saturated", "prices": [1]}, "leave out prices and reservation_price"),
    ({"arrival_rate": "saturated", "buffers": [1, 1, 1]}, r"buffers\[0\] must be 0"),
    (
        {"arrival_rate": "saturated", "routing": LOOP, "blocking": "drop"},
        "back to it from station 3",
    ),
    ({"arrival_rate": None, "arrival_regimes": [5, 30]}, "must be a table such as"),
    (regimes([[0, 1], [1, 0]], [0, 0]), "nobody ever arrives"),
    (regimes([[0, 1], [0, 0]]), "never leads from regime 1 to regime 0"),
    (regimes([[0, 0], [1, 0]]), "never leads from regime 0 to regime 1"),
    (regimes([[0.9, 0.1], [0.3, 0.7]]), r"\[0\]\[0\] is 0.9, but must be 0, or -0.1 .*not chances"),
    (regimes([[0, -1], [1, 0]]), r"switching\[0\]\[1\] must not be negative"),
    (regimes([[0, 1]]), "must have 2 rows, one a regime"),
    (regimes([[0, 1e300], [1e-300, 0]]), "too far apart"),
]


@pytest.mark.parametrize(("keys", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_a_model_that_cannot_work_is_refused_with_the_cause(keys, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.Model(**BARE | keys)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_kind_of_copy_is_the_same_model(model):
    for other in (
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        dataclasses.replace(model),
        model.replace(),
        tq.Model(**json.loads(json.dumps(model.to_dict()))),
        eval(repr(model), {"Model": tq.Model}),
    ):
        assert (other, hash(other)) == (model, hash(model))
        assert (other.to_dict(), fingerprint(other)) == (model.to_dict(), fingerprint(model))


def test_derived_values_are_there_but_are_not_stored():
    assert MODELS["times"].service_rates == (8, 4)
    assert MODELS["renewal"].arrival_rate == 8
    assert MODELS["regimes"].arrival_rate == pytest.approx(0.75 * 5 + 0.25 * 30, rel=1e-15)
    assert MODELS["no prices"].prices == (1,)
    assert MODELS["no prices"].reservation_price([0, 1, 1e300]).tolist() == [1, 1, 1]
    assert "service_rates" not in MODELS["times"].to_dict()
    assert "arrival_rate" not in MODELS["renewal"].to_dict() | MODELS["regimes"].to_dict()
    assert not {"prices", "reservation_price"} & MODELS["no prices"].to_dict().keys()
    assert len({fingerprint(model) for model in MODELS.values()}) == len(MODELS)


def test_replace_switches_between_keys_that_stand_in_for_each_other():
    times, renewal = MODELS["times"], MODELS["renewal"]
    assert times.replace(service_rates=SMALL.service_rates) == SMALL
    assert renewal.replace(arrival_regimes=REGIMES) == MODELS["regimes"]
    assert MODELS["regimes"].replace(arrival_rate=SMALL.arrival_rate) == SMALL
    exponential = SMALL.replace(service_rates=[8, 4]).to_dict()
    assert times.replace(service_times=None).to_dict() == exponential
    assert SMALL.replace(service_rates=times.service_rates).to_dict() == exponential
    assert renewal.replace(interarrival_times=None).to_dict()["arrival_rate"] == 8
    assert dataclasses.replace(times, service_times=ERLANG).service_rates == (8, 8)
    offer = {name: KEYS[name] for name in ("prices", "reservation_price")}
    unpriced = SMALL.replace(prices=None, reservation_price=None)
    assert (features.is_priced(unpriced), unpriced.replace(**offer)) == (False, SMALL)
    with pytest.raises(tq.ModelError, match="missing prices"):
        dataclasses.replace(unpriced, reservation_price=offer["reservation_price"])
    with pytest.raises(tq.ModelError, match="only for the next station"):
        MODELS["loop"].replace(blocking=None)
    with pytest.raises(tq.ModelError, match="routing must have 2 rows"):
        MODELS["loop"].replace(service_rates=[1, 1], buffers=[1, 1], names=None)


def test_one_law_serves_every_station():
    longer = SMALL.replace(service_times=ERLANG, buffers=[1, 1, 1])
    assert longer == SMALL.replace(service_times=[ERLANG] * 3, buffers=[1, 1, 1])
    assert longer.servers == (1, 1, 1)
    gamma = SMALL.replace(service_times=scipy.stats.gamma(2.5, scale=0.1))
    assert gamma.service_rates == pytest.approx((4, 4))


def test_routes_by_name_are_the_matrix_and_the_plain_series_is_the_default():
    table = {"quay": {"yard": 1}, "yard": {"gate": 1}}
    assert MODELS["loop"].replace(routing=table | {"gate": {"quay": 0.25}}) == MODELS["loop"]
    assert MODELS["loop"].replace(routing=table).routing is None
    assert fingerprint(SMALL.replace(routing=np.eye(2, k=1))) == fingerprint(SMALL)
    assert features.routes(SMALL) == ((0, 1), (0, 0))
    assert features.exit_chances(SMALL) == (0, 1)


@pytest.mark.parametrize("third", [1 / 3, 0.333333333333333, 0.333333333333334])
def test_a_row_within_rounding_of_one_lets_no_job_out(third):
    model = MODELS["loop"].replace(routing=[[third] * 3, *LOOP[1:]])
    assert features.exit_chances(model) == (0, 0, 0.75)


def test_the_regimes_shares_balance_the_flows_and_a_generator_is_accepted():
    switching = np.random.default_rng(0).random((5, 5)) * (1 - np.eye(5))
    generator = switching - np.diag(switching.sum(axis=1))
    model = tq.Model(**BARE | regimes(generator, range(5)))
    assert model == tq.Model(**BARE | regimes(switching, range(5)))
    shares = np.array(model.arrival_regimes.shares)
    assert (shares.sum(), *shares @ generator) == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-15)


def test_the_axes_are_what_an_operator_sees():
    model = MODELS["times"].replace(
        servers=[2, 3], failure_rates=[0, 1], repair_rates=[1, 1], arrival_regimes=REGIMES
    )
    assert (model.axes, model.shape) == (("jobs_1", "jobs_2", "down_2", "regime"), (5, 4, 4, 2))
    assert model.replace(blocking="drop").shape == model.shape
    assert MODELS["saturated"].replace(blocking="after_service").shape == (1, 5, 4)
    assert features.mean_arrival_rate(MODELS["saturated"]) == 0


def test_stand_ins_are_listed_for_fitted_laws_alone():
    lognormal = {"distribution": "lognormal", "s": 0.5, "scale": 0.1}
    model = SMALL.replace(service_times=[ERLANG, lognormal])
    assert list(model.stand_ins) == ["service_times[1]"]
    fitted = model.replace(service_times=[ERLANG, *model.stand_ins.values()])
    assert fitted.stand_ins == SMALL.stand_ins == {}
    assert features.service_coxians(fitted) == features.service_coxians(model)
    assert features.has_phases(model)
    assert not features.has_phases(SMALL.replace(service_times={"mean": 1, "cv": 1}))
