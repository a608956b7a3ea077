"""The commands on lines with phases, breakdowns, regimes, names, or no prices."""

import re

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import SMALL, as_printed

NAMES = ["[bold]saw_1", ":smile: 港"]
REAL = SMALL.replace(
    names=NAMES,
    service_times=[{"mean": 0.2, "cv": 2}, {"distribution": "erlang", "mean": 0.1, "phases": 2}],
    buffers=[3, 1],
    failure_rates=[0.1, 0],
    repair_rates=[1, 0],
    holding_costs=[20, 10],
    blocking="drop",
    arrival_regimes={"rates": [2, 12], "switching": [[0, 0.1], [0.3, 0]]},
)
# The line of largescaleRS/greedy-procedures, with its published throughput.
SATURATED = {
    "arrival_rate": "saturated",
    "service_rates": [6, 7, 7],
    "buffers": [0, 11, 7],
    "blocking": "after_service",
}
SATURATED_THROUGHPUT = 5.77612175146353
# An M/M/1/3 queue at a load of 1/2 is full for 1/15 of the time, and holds 11/15 of a job.
UNPRICED = {"arrival_rate": 1, "service_rates": [2], "buffers": [2]}


def rows(run):
    """The named values at the top of a command's output."""
    assert run.status == 0, run.err
    lines = run.out.split("\n\n")[0].splitlines()
    return dict(re.split(r" {2,}", line.strip(), maxsplit=1) for line in lines)


def prose(run):
    return " ".join(run.out.split())


@pytest.fixture(scope="module")
def line():
    return plain.Line(REAL)


@pytest.fixture
def real(model_file):
    return model_file(REAL.to_dict())


def test_solve_says_what_the_price_list_earns_and_what_the_phases_are_worth(cli, real, line):
    run = cli("solve", real)
    own, informed = line.evaluate(tq.solve(REAL).policy).gain, line.solve()[0]
    assert float(rows(run)["gain"]) == as_printed(own)
    assert float(rows(run)["informed gain"]) == as_printed(informed)
    said = re.search(
        r"only on what can be seen: the jobs at each station, the servers that are down and the "
        r"regime\. It earns (\S+)\. .* at most (\S+) more, or (\S+)%",
        prose(run),
    )
    earned, more, percent = map(float, said.groups())
    assert earned == as_printed(own)
    assert 0 < informed - own <= more <= 1.1 * (informed - own)
    assert 1 <= percent / (100 * (informed / own - 1)) <= 1.1


@pytest.mark.parametrize("command", [["solve"], ["evaluate", "--price", 400]])
def test_only_a_law_that_is_fitted_is_said_to_have_a_stand_in(cli, real, command):
    said = prose(cli(*command, real))
    assert "Service at [bold]saw_1: a time with mean 0.2 and cv 2, fitted by a Coxian" in said
    assert "(rates 10, 1.25; onward 0.125)" in said  # Marie's law for this mean and cv
    assert "erlang" not in said
    assert cli(*command, real, "--json").json()["stand_ins"] == REAL.stand_ins


def test_seeing_the_phases_gives_the_optimum(cli, real, line, tmp_path):
    blind = cli("solve", real, "--json").json()
    seeing = cli("solve", real, "--json", "--sees-phases", "--out", tmp_path / "all.npz").json()
    assert seeing["gain"] == pytest.approx(line.solve()[0], rel=1e-9)
    assert blind["gain"] < blind["informed_gain"] == pytest.approx(seeing["gain"], rel=1e-9)
    assert blind["axes"] == ["jobs_1", "jobs_2", "down_1", "regime", "phase_1", "phase_2"]
    assert blind["states"] == seeing["states"] == 5 * 3 * 2**4
    again = cli("evaluate", real, "--policy", tmp_path / "all.npz", "--json").json()
    assert again["gain"] == pytest.approx(seeing["gain"], rel=1e-9)
    assert "which nobody can see" in prose(cli("solve", real, "--sees-phases"))


@pytest.mark.parametrize("options", [["--show"], ["--plot", "a.png"], ["--out", "a.csv"]])
def test_prices_that_see_the_phases_have_no_list_and_no_map(
    cli, real, options, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert "nobody can see" in cli("solve", real, "--sees-phases", *options).refusal()


def test_the_price_list_has_names_servers_down_and_regimes(cli, real, line):
    header, *listed = cli("solve", real, "--show").out.split("\n\n")[-1].splitlines()
    headings = ["[bold]saw_1 jobs", ":smile: 港 jobs", "[bold]saw_1 down", "regime", "price"]
    assert re.split(r" {2,}", header) == headings
    assert {len(row) for row in listed} == {len(header) + 1}  # one character is two columns wide
    table = np.array([row.replace("full", "nan").split() for row in listed], dtype=float)
    wanted = np.column_stack([*line.index, line.vector(tq.solve(REAL).policy)])
    np.testing.assert_array_equal(
        table, wanted[np.unique(wanted[:, :-1], axis=0, return_index=True)[1]]
    )
    columns = cli("solve", real, "--show", "--json").json()["price_list"]
    assert list(columns) == ["jobs_1", "jobs_2", "down_1", "regime", "price"]


def test_evaluate_lists_the_stations_by_name(cli, real, line):
    wanted, run = line.evaluate(400), cli("evaluate", real, "--price", 400)
    assert float(rows(run)["loss probability"]) == as_printed(wanted.loss_probability)
    header, *table = (re.split(r" {2,}", row) for row in run.out.split("\n\n")[1].splitlines())
    assert header == ["station", "mean jobs", "utilization", "drop rates", "mean time"]
    assert [row[0] for row in table] == NAMES
    stays = wanted.throughput - wanted.drop_rates.cumsum()
    assert np.array([row[1:] for row in table], dtype=float).T.tolist() == as_printed(
        [wanted.mean_jobs, wanted.utilization, wanted.drop_rates, wanted.mean_jobs / stays]
    )
    printed = cli("evaluate", real, "--price", 400, "--json").json()
    for name in "utilization", "loss_probability", "drop_rates":
        assert printed[name] == pytest.approx(getattr(wanted, name), rel=1e-8)


@pytest.mark.parametrize("command", ["solve", "evaluate"])
@pytest.mark.parametrize(
    ("keys", "throughput"), [(SATURATED, SATURATED_THROUGHPUT), (UNPRICED, 14 / 15)]
)
def test_a_line_without_prices_reads_as_throughput(cli, model_file, command, keys, throughput):
    shown = rows(cli(command, model_file(keys)))
    assert float(shown["throughput"]) == as_printed(throughput)
    assert not re.search("gain|revenue|price|undefined", str(shown))
    printed = cli(command, model_file(keys), "--json").json()
    assert printed["gain"] == pytest.approx(throughput, rel=1e-9)


@pytest.mark.parametrize("command", ["solve", "evaluate"])
def test_with_costs_and_no_prices_the_gain_is_the_throughput_less_the_cost(
    cli, model_file, command
):
    shown = rows(cli(command, model_file(UNPRICED | {"holding_costs": [1]})))
    found = [float(shown[name]) for name in ("gain", "throughput", "cost")]
    assert found == as_printed([3 / 15, 14 / 15, 11 / 15])
    assert "revenue" not in shown


def test_a_line_without_prices_may_be_given_one_unless_it_is_saturated(cli, model_file):
    shown = rows(cli("evaluate", model_file(UNPRICED), "--price", 15))
    assert [float(shown["gain"]), float(shown["throughput"])] == as_printed([14, 14 / 15])
    assert "quotes no price" in cli("evaluate", model_file(SATURATED), "--price", 15).refusal()


def test_compare_sets_the_informed_gain_beside_the_dynamic_one(cli, real, line):
    informed, run = line.solve()[0], cli("compare", real)
    row = re.search(r"^informed +by phase +(\S+)$", run.out, re.MULTILINE)
    assert float(row[1]) == as_printed(informed)
    assert "depends only on what can be seen" in prose(run)
    assert "fitted by a Coxian distribution" in prose(run)
    printed = cli("compare", real, "--json").json()
    assert printed["dynamic_gain"] < printed["informed_gain"] == pytest.approx(informed, rel=1e-9)
    assert printed["stand_ins"] == REAL.stand_ins


def test_compare_without_prices_gives_the_throughput_and_a_cut_off_that_pays(cli, model_file):
    run = cli("compare", model_file(SATURATED), "--thresholds")
    assert float(re.search(r"the line +(\S+)", run.out)[1]) == as_printed(SATURATED_THROUGHPUT)
    assert not re.search("gain|revenue|admitting", run.out)
    # Admitting only to an empty line, 2/3 of a job enters in unit time, and 1/3 of one is held.
    run = cli("compare", model_file(UNPRICED | {"holding_costs": [1.5]}), "--thresholds")
    amounts = re.search(r"admitting below 1 job (.*)", run.out)[1].split()[:3]
    assert list(map(float, amounts)) == as_printed([2 / 3, 1 / 2, 1 / 6])


def test_rate_sweeps_a_real_line_and_says_why_it_has_no_decay_rate(cli, real, line):
    run = cli("rate", real, "--buffers", "1:3")
    header, *table = run.out.split("\n\n")[0].splitlines()
    assert header.split()[:3] == ["buffer", "informed", "gain"]
    assert float(table[2].split()[1]) == as_printed(line.solve()[0])
    assert re.search("No exact decay rate: .*breakdowns", prose(run))
    printed = cli("rate", real, "--buffers", "3", "--json").json()
    assert printed["informed_gains"] == pytest.approx([line.solve()[0]], rel=1e-9)
    assert printed["decay_rate"] is None


def test_rate_without_prices_gives_the_throughput_unless_saturated(cli, model_file):
    shown = rows(cli("rate", model_file(UNPRICED), "--buffers", "0,2"))
    assert shown.pop("buffer") == "throughput"
    assert list(map(float, shown.values())) == as_printed([2 / 3, 14 / 15])
    assert "no first buffer to vary" in cli("rate", model_file(SATURATED)).refusal()


def test_the_theorem_says_why_it_does_not_apply(cli, real, model_file):
    assert re.search("applies no reason .* breakdowns", prose(cli("theorem", real)))
    assert "saturated" in cli("theorem", model_file(SATURATED), "--json").json()["reason"]
    shown = rows(cli("theorem", model_file(UNPRICED)))
    assert float(shown["guaranteed throughput"]) == as_printed(14 / 15)
    assert "price" not in shown


def test_the_figure_of_a_comparison_keeps_names_as_text(cli, model_file, tmp_path):
    path, plot = model_file(REAL.replace(names=["$^$", "b"]).to_dict()), tmp_path / "both.svg"
    assert cli("compare", path, "--plot", plot).status == 0
    assert "Jobs at $^$" in plot.read_text()


def test_a_regime_in_which_nobody_comes_is_neither_called_full_nor_drawn(cli, model_file, tmp_path):
    regimes = {"rates": [0, 9], "switching": [[0, 1], [3, 0]]}
    model = SMALL.replace(service_rates=[4], buffers=[0], prices=[400], arrival_regimes=regimes)
    run = cli("solve", model_file(model.to_dict()), "--show", "--plot", tmp_path / "map.svg")
    listed = [" ".join(row.split()) for row in run.out.splitlines()[-4:]]
    assert listed == ["0 0 no arrivals", "0 1 400", "1 0 full", "1 1 full"]
    assert "With regime 1 (arrival rate 9)" in (tmp_path / "map.svg").read_text()


def test_the_theorem_names_no_price_for_an_overloaded_line_without_prices(cli, model_file):
    reason = cli("theorem", model_file(UNPRICED | {"arrival_rate": 3}), "--json").json()["reason"]
    assert reason.startswith("the theorem needs a load below 1, but it is 1.5. ")


@pytest.mark.parametrize(
    ("costs", "options", "money"),
    [
        ([0], [], set()),
        ([1], [], {"gain", "cost"}),
        ([1], ["--price", 5], {"gain", "revenue", "cost"}),
    ],
)
def test_a_simulation_without_prices_gives_the_throughput_once(
    cli, model_file, costs, options, money
):
    path = model_file(UNPRICED | {"holding_costs": costs})
    shown = rows(cli("simulate", path, "--customers", 20_000, "--seed", 1, *options))
    assert shown.keys() & {"gain", "revenue", "cost"} == money
    assert float(shown["throughput"].split()[0]) == pytest.approx(14 / 15, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "column"), [({"failure_rates": None}, "down_1"), ({"arrival_rate": 3}, "regime")]
)
def test_a_price_list_with_further_axes_is_said_to_be_for_another_line(
    cli, model_file, tmp_path, keys, column
):
    tq.save_policy(tmp_path / "prices.csv", REAL, 400.0 + np.indices(REAL.shape).sum(axis=0))
    path = model_file(REAL.replace(**keys).to_dict())
    run = cli("evaluate", path, "--policy", tmp_path / "prices.csv")
    assert run.status == 2
    assert f"for another line: it has {column}, but" in run.err


def test_a_policy_of_another_shape_is_told_the_axes():
    with pytest.raises(tq.ModelError, match=r"over the axes jobs_1, jobs_2, down_1, regime$"):
        tq.evaluate(REAL, np.full(REAL.shape[:2], 400.0))


def test_a_slice_in_no_regime_is_refused_for_that_alone():
    with pytest.raises(
        tq.ModelError, match=r"^regime is 2, but the regimes are numbered from 0 to 1"
    ):
        tq.plot_policy(REAL, 400.0, regime=2)
