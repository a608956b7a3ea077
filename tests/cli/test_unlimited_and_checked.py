"""What the commands say of unlimited room, and of a stand-in that a simulation has checked."""

import pytest

import tandemq as tq

UNLIMITED = "unlimited"
PRICED = {
    "arrival_rate": 6,
    "prices": [30, 50, 70, 80, 90],
    "reservation_price": {"distribution": "uniform", "low": 0, "high": 100},
}
# The simple price, 50, brings three jobs in unit time, which is more than the line can serve.
OPEN = PRICED | {"service_rates": [2.5, 9], "buffers": [UNLIMITED] * 2, "holding_costs": [5, 5]}
STEADY = PRICED | {
    "service_times": [{"distribution": "constant", "value": 0.3}],
    "buffers": [UNLIMITED],
    "holding_costs": [5],
}
COMMANDS = [["solve"], ["evaluate", "--price", 80], ["compare"], ["prices"], ["sensitivity"]]


def prose(run):
    assert run.status == 0, run.err
    return " ".join(run.out.split())


@pytest.mark.parametrize("command", [*COMMANDS, ["design", "--total-servers", 3]], ids=str)
def test_each_exact_result_says_where_the_queues_were_cut(command, cli, model_file):
    path = model_file(OPEN)
    found = cli(*command, path, "--json").json()
    first, second = found["truncation"]["capacities"]
    said = prose(cli(*command, path))
    assert f"station 1 at {first} jobs and station 2 at {second} jobs" in said
    assert max(found["truncation"]["tails"]) < 1e-9
    assert found["simulated"] is None
    assert "proved" not in said or "but for an estimate" in said
    finite = model_file(OPEN | {"buffers": [2, 2]})
    assert cli(*command, finite, "--json").json()["truncation"] is None


def test_the_cut_is_not_called_full(cli, model_file, tmp_path):
    out = cli("solve", model_file(OPEN), "--show", "--plot", tmp_path / "map.svg").out
    first, second, price = out.splitlines()[-1].split()
    assert (first[-1], second[-1]) == ("+", "+")
    assert float(price) == tq.solve(tq.Model(**OPEN)).price([1000, 1000])
    assert "full" not in out
    assert "is full" not in (tmp_path / "map.svg").read_text()


def test_a_price_that_overloads_the_line_is_said_to(cli, model_file, tmp_path):
    said = prose(cli("compare", model_file(OPEN), "--plot", tmp_path / "gains.svg"))
    assert "simple 50 overloads" in said
    assert "inf" not in said
    assert "the simple price, 50, overloads the line" in (tmp_path / "gains.svg").read_text()
    assert tq.static_sweep(tq.Model(**OPEN))._repr_html_().count("overloads") == 2


def test_the_simulated_figures_are_those_of_the_true_distribution(cli, model_file):
    """An M/D/1 queue holds load + load^2 / (2 - 2 load) jobs."""

    def gain(price):
        load = 0.3 * (flow := 6 * (1 - price / 100))
        return price * flow - 5 * (load + load**2 / (2 - 2 * load))

    path = model_file(STEADY)
    run = cli("evaluate", path, "--price", 80, "--json").json()["simulated"]
    assert run["gain"] == pytest.approx(gain(80), rel=0.004)
    assert run["intervals"]["gain"][0] < run["gain"] < run["intervals"]["gain"][1]
    row = cli("compare", path, "--json").json()["simulated"]
    assert row["static_price"] == max([50, 70, 80, 90], key=gain)
    assert row["static"]["gain"] == pytest.approx(gain(row["static_price"]), rel=0.004)
    assert row["lead"] == row["gain"] - row["static"]["gain"]
    assert cli("sensitivity", path, "--json").json()["simulated"]["bottleneck"] == 0


def test_advice_that_is_not_checked_says_that_it_is_for_a_stand_in(cli, model_file):
    words = "for a stand-in for the model's times"
    said = prose(cli("rate", model_file(STEADY), "--buffers", "1:2", "--target", 0.5))
    assert f"smallest buffer 0, {words}" in said
    assert f"The tables are {words}" in prose(cli("sensitivity", model_file(STEADY)))
    assert "for a stand-in" in tq.static_sweep(tq.Model(**STEADY))._repr_html_().split("</p>")[0]
