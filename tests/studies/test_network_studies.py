"""Studies over the keys of real stations and networks."""

import pytest

import tandemq as tq
from lines import KEYS, SMALL
from tandemq._studies.plan import Plan
from tandemq._studies.run import check_options

ERLANG = {"distribution": "erlang", "mean": 0.125, "phases": 2}
NAMED = SMALL.replace(names=["Quay Crane", "yard"], blocking="repeat", repair_rates=[1, 1])
TIMED = NAMED.replace(service_times=[ERLANG, {"mean": 0.1, "std": 0.1}])
BUSY = NAMED.replace(arrival_regimes={"rates": [1, 5], "switching": [[0, 1], [2, 0]]})


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def regimes(rates, switching):
    return {"arrival_regimes": {"rates": rates, "switching": switching}}


@pytest.mark.parametrize(
    ("base", "name", "value", "changes"),
    [
        (NAMED, "failure_rates.2", 0.5, {"failure_rates": [0, 0.5]}),
        (NAMED, "buffers.quay crane", 7, {"buffers": [7, 0]}),
        (NAMED, "routing.2.1", 0.25, {"routing": [[0, 1], [0.25, 0]]}),
        (NAMED, "routing.yard.yard", 0.25, {"routing": [[0, 1], [0, 0.25]]}),
        (NAMED, "service_times.cv", 2, {"service_times": {"mean": 0.125, "cv": 2}}),
        (NAMED, "service_times.2.mean", 2, {"service_times": [exponential(0.125), exponential(2)]}),
        (NAMED, "interarrival_times.cv", 2, {"interarrival_times": {"mean": 1 / 3.6, "cv": 2}}),
        (TIMED, "service_times.yard.cv", 2, {"service_times": [ERLANG, {"mean": 0.1, "cv": 2}]}),
        (BUSY, "arrival_regimes.rates.0", 3, regimes([3, 5], [[0, 1], [2, 0]])),
        (BUSY, "arrival_regimes.switching.1.0", 3, regimes([1, 5], [[0, 1], [3, 0]])),
    ],
)
def test_a_part_is_swept_as_if_the_whole_were_given(base, name, value, changes):
    nested = [value]
    for part in reversed(name.split(".")):  # as TOML reads a dotted key
        nested = {part: nested}
    for study in (tq.Study(base, {name: [value]}), tq.Study(base.to_dict(), nested)):
        assert [model.to_dict() for model in study.models] == [base.replace(**changes).to_dict()]
        assert study.swept == {name: [value]}


def test_a_law_takes_the_place_of_the_plain_rate_and_none_gives_it_back():
    study = tq.Study(SMALL, {"interarrival_times": [ERLANG, None]})
    assert study.models == (SMALL.replace(interarrival_times=ERLANG), SMALL)
    grid = tq.Study(SMALL, {"service_times.all.cv": [2], "service_rates.1": [4, 5]})
    assert [model.service_rates for model in grid.models] == [(4, 8), (5, 8)]


def test_one_law_follows_the_number_of_stations_and_together_takes_it_whole():
    base = KEYS | {"service_rates": None, "service_times": ERLANG}
    assert [m.stations for m in tq.Study(base, {"buffers": [[1], [1, 1]]}).models] == [1, 2]
    rows = [{"service_times": ERLANG, "routing.2.1": 0.5}]
    (model,) = tq.Study(NAMED, {"together": rows}).models
    assert model == NAMED.replace(service_times=ERLANG, routing=[[0, 1], [0.5, 0]])
    (model,) = tq.Study(TIMED, {"together": [{"service_times": {"yard": ERLANG}}]}).models
    assert model == TIMED.replace(service_times=ERLANG)


def test_cases_share_their_laws_so_that_each_is_fitted_once():
    table = {
        "service_times.1.phases": [2, 3],
        "service_times.2.cv": [0.5, 2, 3],
        "buffers.1": [1, 2],
    }
    models = tq.Study(TIMED.to_dict(), table).models
    assert [len({id(model.service_times[j]) for model in models}) for j in (0, 1)] == [2, 3]


def test_a_study_file_finds_its_data_and_its_stations(tmp_path):
    for name, times in ("old", "1\n3\n"), ("new", "1\n2\n"):
        (tmp_path / f"{name}.csv").write_text(times)
    (tmp_path / "study.toml").write_text(
        'arrival_rate = "saturated"\nnames = ["Quay Crane", "Yard"]\nbuffers = [0, 1]\n'
        'service_times = { data = "old.csv" }\nrouting = { "Quay Crane" = { Yard = 1 } }\n'
        '[sweep]\nservice_times."Quay Crane".data = ["old.csv", "new.csv"]\n'
        "routing.Yard.Yard = { from = 0, to = 0.2, step = 0.2 }\n"
    )
    last = tq.load_study(tmp_path / "study.toml").models[-1]
    assert (last.service_rates, last.routing) == ((1 / 1.5, 1 / 2), ((0, 1), (0, 0.2)))


@pytest.mark.parametrize(
    ("base", "table", "cause"),
    [
        (TIMED, {"service_rates.1": [1]}, "has service_times: sweep a part of that"),
        (BUSY, {"arrival_rate": [1]}, "both arrival_r.* and arrival_r"),
        (BUSY, {"arrival_regimes.rates.2": [1]}, "there is no regime 2"),
        (BUSY, {"arrival_regimes.rates.busy": [1]}, "has no part 'rates.busy'"),
        (TIMED, {"service_times[1].cv": [1]}, "by its number from 1"),
        (TIMED, {"service_times.yrad.cv": [1]}, "Did you mean 'yard'"),
        (TIMED, {"service_times.1.cv": [1]}, r"service_times\[0\] \(erlang\) .* 'cv'"),
        (NAMED, {"routing.1.3": [1]}, "there is no station 3"),
        (NAMED, {"routing.1.1": [0, 0.5]}, "routing.1.1 = 0.5: .* over 1"),
        (NAMED, {"buffers.2": [1], "buffers.yard": [1]}, "sets buffers.yard twice"),
        (NAMED.replace(names=["2", "1"]), {"buffers.2": [1]}, "the name of another"),
    ],
)
def test_a_part_that_cannot_be_swept_is_explained(base, table, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.Study(base, table)


def test_a_cases_key_tells_derived_values_from_given_ones_in_any_order():
    def keys(laws):
        study = tq.Study(SMALL, {"service_times": laws})
        return [case.key for case in Plan(study, check_options(False, 1e-9, "auto", 1)).cases]

    assert keys([None, ERLANG]) == keys([ERLANG, None])[::-1] == keys([None]) + keys([ERLANG])
    assert keys([None]) != keys([ERLANG])


def test_a_study_of_real_stations_gives_what_compare_does_and_resumes(tmp_path):
    base = NAMED.replace(failure_rates=[0.1, 0], holding_costs=[5, 5])
    study = tq.Study(base, {"service_times.1.cv": [1, 2], "routing.yard.quay_crane": [0, 0.2]})
    columns = tq.sweep(study, tmp_path, workers=2, thresholds=True, progress=False).columns
    rows = [tq.compare(model, threads=1) for model in study.models]
    for name in ("dynamic_gain", "informed_gain", "static_gain", "static_cost"):
        assert columns[name] == pytest.approx([getattr(row, name) for row in rows], rel=1e-8)
    assert columns["informed_gain"][:2] == columns["dynamic_gain"][:2]
    assert columns["informed_gain"][2] > columns["dynamic_gain"][2]
    again = tq.sweep(study, tmp_path, workers=1, thresholds=True, progress=False)
    assert (again.computed, again.columns) == (0, columns)


def test_a_saturated_line_is_swept_for_its_published_throughputs(tmp_path):
    """Sachs, Kiesmüller and Helber, IISE Transactions, 2024."""
    line = {
        "arrival_rate": "saturated",
        "service_rates": [1, 1],
        "buffers": [0, 1],
        "failure_rates": [0.005] * 2,
        "repair_rates": [0.05] * 2,
        "blocking": "after_service",
    }
    columns = tq.sweep(tq.Study(line, {"buffers.2": [1, 2]}), tmp_path, progress=False).columns
    assert columns["dynamic_gain"] == pytest.approx([0.6541, 0.6927], abs=5e-5)
    assert not columns.keys() & {"informed_gain", "fitted"}


def test_a_dry_run_counts_the_phases_and_the_further_axes(cli, model_file):
    table = {"failure_rates.2": [0, 1], "service_times.1.phases": [1, 2, 5]}
    keys = NAMED.replace(service_times=[ERLANG, exponential(1)]).to_dict()
    columns = cli("sweep", model_file(keys | {"sweep": table}), "--dry-run", "--json").json()[
        "columns"
    ]
    assert columns["states"] == [8, 16, 40, 16, 32, 80]
    assert columns["memory"][0] < columns["memory"][1] < columns["memory"][2] < columns["memory"][5]


def test_a_study_says_which_times_were_fitted(cli, model_file, tmp_path):
    """A gamma law with a cv of 1 / 2 is Erlang's, and no law of two phases has a cv under 0.707."""
    laws = [{"distribution": "gamma", "mean": 0.1, "cv": 0.5, "phases": n} for n in (4, 2)]
    path = model_file(SMALL.to_dict() | {"sweep": {"service_times": laws}})
    note = "In 1 of 2 cases, a fitted Coxian distribution stands in"
    assert note in cli("sweep", path, "--out", tmp_path / "out", "--workers", 1).out
    assert note in cli("merge", tmp_path / "out").out
    assert cli("merge", tmp_path / "out", "--json").json()["done"] == 2
    words = (
        "service_times[0], service_times[1]: gamma with mean 0.1 and cv 0.5, "
        "fitted by a Coxian distribution of 2 phases with cv 0.707"
    )
    assert tq.load_results(tmp_path / "out").columns["fitted"] == [None, words]
    assert words in (tmp_path / "out" / "results.csv").read_text()
