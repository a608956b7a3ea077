"""Ways to price and designs show their volume and their lead time beside the money."""

import pickle
import re
import sys

import numpy as np
import pytest
from scipy import optimize, stats

import plain
import tandemq as tq
from lines import KEYS, SMALL

LAB = {
    "names": ["prep", "analysis", "review"],
    "time_unit": "working hour",
    "currency": "EUR",
    "arrival_regimes": {"rates": [4, 12], "switching": [[0, 0.142857], [0.333333, 0]]},
    "service_times": [{"mean": 0.4, "cv": 0.75}, {"mean": 0.9, "cv": 1}, {"mean": 0.15, "cv": 1}],
    "servers": [2, 4, 1],
    "buffers": [30, 10, 4],
    "blocking": "after_service",
    "holding_costs": [1, 1, 1],
    "prices": [80, 90, 100, 110, 120, 130, 140, 150, 160, 180, 200],
    "reservation_price": {"distribution": "lognormal", "s": 0.35, "scale": 130},
}


def reference(model, policy):
    """Return the volume and the lead time that the plain solver finds."""
    run = plain.Line(model).evaluate(policy)
    return [run.throughput - run.drop_rates.sum(), run.mean_jobs.sum() / run.throughput]


@pytest.fixture
def refuses_to_measure(monkeypatch):
    def refuse(*_, **__):
        raise tq.ModelError("too little memory")

    tq.evaluate(SMALL, 400)
    monkeypatch.setattr(sys.modules["tandemq._pricing.exact.evaluate"], "make_engine", refuse)


@pytest.mark.parametrize("seed", range(6))
def test_each_way_to_price_has_them_in_every_form(seed, cli, model_file):
    random = np.random.default_rng(seed)
    model = SMALL.replace(
        buffers=random.integers(0, 4, 2),
        service_rates=random.uniform(2, 8, 2),
        abandonment_rates=random.uniform(0, 1, 2) * (seed % 2),
        holding_costs=random.uniform(0, 90, 2) * (seed > 2),
        blocking=["communication", "after_service", "drop"][seed % 3],
    )
    row, path = tq.compare(model, thresholds=True), model_file(model.to_dict())
    policies = [tq.solve(model).policy, row.static_price, row.simple_price]
    policies += [row.cutoff.policy, row.two_prices.policy]
    wanted = np.array([reference(model, policy) for policy in policies])
    names = ["volume", "lead_time"]
    assert row.to_pandas()[names].to_numpy() == pytest.approx(wanted, rel=1e-7)
    printed = cli("compare", path, "--thresholds", "--json").json()
    for kind, pair in zip(("dynamic", "static", "simple"), wanted[:3], strict=True):
        assert [getattr(row, f"{kind}_{name}") for name in names] == pytest.approx(pair, rel=1e-7)
        assert [printed[f"{kind}_{name}"] for name in names] == pytest.approx(pair, rel=1e-7)
    for kind, pair in zip(("cutoff", "two_prices"), wanted[3:], strict=True):
        rule = pickle.loads(pickle.dumps(getattr(row, kind)))
        assert [rule.volume, rule.lead_time] == pytest.approx(pair, rel=1e-7)
        assert [printed[kind][name] for name in names] == pytest.approx(pair, rel=1e-7)
    lines = cli("compare", path, "--thresholds").out.splitlines()[2:7]
    assert np.array([line.split()[-2:] for line in lines], float) == pytest.approx(wanted, rel=1e-3)


def test_a_closed_line_has_no_volume_and_no_lead_time(cli, model_file):
    law = {"distribution": "uniform", "low": 300, "high": 700}
    path = model_file(KEYS | {"reservation_price": law, "holding_costs": [9000, 9000]})
    printed = cli("compare", path, "--json").json()
    assert (printed["dynamic_volume"], printed["dynamic_lead_time"]) == (0, None)


def test_nothing_is_measured_until_it_is_asked_for(refuses_to_measure):
    for result, name in (
        (tq.compare(SMALL), "static_volume"),
        (tq.design(SMALL, total_buffers=2, workers=1), "volume"),
    ):
        with pytest.raises(tq.ModelError, match="too little memory"):
            getattr(result, name)


@pytest.mark.parametrize("command", [["compare"], ["design", "--total-buffers", 2]])
@pytest.mark.filterwarnings("default:a volume")
def test_the_gains_stand_if_they_cannot_be_measured(command, cli, model_file, refuses_to_measure):
    run = cli(*command, model_file(KEYS))
    assert run.status == 0
    assert re.search(r"\d +- +-", run.out)
    assert run.err == "warning: a volume and a lead time could not be found: too little memory\n"


def test_a_sweep_of_one_queue_has_those_of_the_textbook():
    """A job that finds n others in an M/M/1/K queue stays for an Erlang time of n + 1 phases."""
    queue = tq.Model(arrival_rate=3, service_rates=[4], buffers=[0])
    sweep = tq.design_sweep(queue, total_buffers=[0, 3], workers=1)
    table = sweep.to_pandas()
    for k, places in enumerate([1, 4]):
        shares = 0.75 ** np.arange(places + 1)
        found, phases = shares[:-1] / shares[:-1].sum(), np.arange(1, places + 1)
        time = optimize.brentq(
            lambda t, p=found, n=phases: p @ stats.gamma.cdf(4 * t, n) - 0.9, 0, 9
        )
        assert sweep.volumes[k] == pytest.approx(3 * (1 - shares[-1] / shares.sum()), rel=1e-8)
        assert sweep.lead_times[k] == pytest.approx(found @ phases / 4, rel=1e-8)
        assert sweep.simulated_times_90[k] == pytest.approx(time, rel=0.01)
        low, high = sweep.designs[k].simulated_time_90_interval
        assert low < sweep.simulated_times_90[k] < high < low + 0.02 * time
    assert list(table.volume) == list(sweep.volumes)
    assert list(table.simulated_time_90) == list(sweep.simulated_times_90)
    assert "<th>simulated 90% time</th>" in sweep._repr_html_()


def test_four_staff_earn_as_much_as_seven_with_half_the_volume_and_longer_waits(cli, model_file):
    options = ("--server-cost", 45, "--limit", "servers.all=1:6", "--runners-up", 1)
    out = cli("design", model_file(LAB), *options, "--workers", 1).out
    rows = re.findall(r"^\d +(\d, \d, \d) +(?:\S+ +){2}(\S+) +(\S+) +\S+ +(\S+)$", out, re.M)
    assert [row[0] for row in rows] == ["1, 2, 1", "2, 4, 1"]
    (gain, volume, time), (other_gain, other_volume, other_time) = np.array(rows)[:, 1:].astype(
        float
    )
    assert gain - other_gain == pytest.approx(0.57, abs=0.005)
    assert volume / other_volume == pytest.approx(0.5, abs=0.05)
    assert [time, other_time] == pytest.approx([12.5, 8.4], rel=0.02)
    assert "which is simulated" in " ".join(out.split())
