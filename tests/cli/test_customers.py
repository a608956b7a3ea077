"""What the commands, the notebook and the plots show of classes, slots and promises."""

import html
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from random_markets import random_market, random_policy
from tandemq._model.features import is_priced

SHOP = tq.load_model(Path(__file__).parents[1] / "fixtures" / "lists_v2" / "model.toml")
PROMISED = SHOP.replace(promise={"mean_time": 0.8})
METHODS = {
    "exact": ["--tol", 1e-5],
    "simulated": ["--method", "simulation", "--tol", 0.05, "--seed", 1],
}


def words(run):
    assert run.status == 0, run.err
    return " ".join(run.out.split())


@pytest.mark.parametrize(
    ("command", "method"),
    [
        *((command, "exact") for command in ("solve --show", "compare --thresholds", "prices")),
        *(("evaluate --price spot=900", method) for method in METHODS),
        ("solve --show", "simulated"),
        ("compare", "simulated"),
    ],
)
def test_no_class_or_promise_is_left_out(cli, model_file, command, method):
    # A promise that binds would take a simulation far longer.
    model = PROMISED if method == "exact" else SHOP.replace(promise={"mean_time": 3})
    arguments = *command.split(), model_file(model.to_dict()), *METHODS[method]
    text = words(cli(*arguments))
    assert all(word in text for word in ("contract", "spot", "the promise that a job spends"))
    assert ("no proof" if method == "simulated" else "Solving the line exactly") in text
    if method == "exact":
        fields = cli(*arguments, "--json").json()
        assert fields["slots"] == list(SHOP.schedule.names)
        assert fields["promise_kept"] == (fields["promise_value"] <= 0.8)


def test_compare_sets_three_ways_side_by_side(cli, model_file):
    row, free = tq.compare(PROMISED), tq.solve(SHOP)
    text = words(cli("compare", model_file(PROMISED.to_dict())))
    assert f"clock by slot by slot {row.clock_gain:.6g}" in text
    assert "simple 500 700 breaks the promise" in text
    assert f"The promise costs {free.gain - row.dynamic_gain:.0f} EUR per working hour" in text
    frame = row.to_pandas().set_index("pricing")
    assert frame.gain["clock"] == row.clock_gain
    assert frame.price_spot["static"] == row.static_price["spot"]


def test_a_price_is_given_for_each_class_and_slot(cli, model_file):
    path, prices = model_file(SHOP.to_dict()), [900, 700, 800, 700]
    fields = cli("evaluate", path, "--price", "spot=900,700,800,700", "--json").json()
    run = tq.evaluate(SHOP, {"spot": prices})
    assert fields["class_revenue"] == pytest.approx(run.class_revenue)
    assert fields["slot_throughput"] == pytest.approx(run.slot_throughput)
    text = words(cli("simulate", path, "--price", "spot=900", "--customers", 5000, "--seed", 1))
    assert all(name in text for name in (*SHOP.schedule.names, "contract"))


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (["700"], "as in --price spot=700"),
        (["web=700"], "web"),
        (["contract=500"], "spot"),
        (["spot=700", "spot=800"], "'spot' twice"),
        (["spot=700,800,900,700,800"], "schedule's 4 slots"),
        (["spot=high"], "not a number"),
    ],
)
def test_a_wrong_price_is_named(cli, model_file, prices, cause):
    run = cli("evaluate", model_file(SHOP.to_dict()), *(f"--price={price}" for price in prices))
    assert (run.status, cause in run.err) == (2, True)


@pytest.mark.parametrize("method", METHODS)
def test_sensitivity_has_each_class(cli, model_file, method):
    path = model_file(SHOP.to_dict())
    text = words(
        cli("sensitivity", path, "--price=spot=800", "--derivatives-only", *METHODS[method])
    )
    assert "classes.spot.delay_cost 40 -" in text
    assert "classes.contract.arrival_rate 0.5" in text


def test_a_roster_is_shown_with_its_prices(cli, model_file):
    path = model_file(PROMISED.replace(servers=[2]).to_dict())
    options = "--duty-cost", 300, "--pricing", "static", "--runners-up", 1, "--no-proof"
    text = words(cli("design", path, *options, "--tol", 1e-4, "--workers", 1))
    assert all(part in text for part in ("Mon-Tue 08:00-11:00", "contract spot", "the promise"))


@pytest.mark.parametrize("seed", range(12))
def test_a_notebook_and_pandas_take_any_market(seed):
    model = random_market(seed, 30).replace(promise=None)
    policy = random_policy(model, seed)
    results = [model, tq.simulate(model, policy, customers=2000, seed=0)]
    if is_priced(model):
        results.append(tq.static_sweep(model, tol=1e-3))
    for result in results:
        page = result._repr_html_()
        assert all(html.escape(each.name) in page for each in model.classes or ())
        assert len(result.to_pandas())


def test_a_policy_is_drawn_for_one_class_and_slot():
    best = tq.solve(SHOP)
    (ax,) = tq.plot_policy(best).axes
    assert ax.get_title("left") == "For spot, Mon 08:00-11:00"
    (ax,) = tq.plot_policy(best, customer_class="spot", slot=1).axes
    np.testing.assert_array_equal(ax.patches[0].get_data().values, best.policy["spot"][1, :-1])
    with pytest.raises(tq.ModelError, match="customer_class"):
        tq.plot_policy(best, customer_class="web")
    (ax,) = tq.plot_static(tq.static_sweep(SHOP), comparison=tq.compare(SHOP)).axes
    assert ax.get_xlabel().startswith("Static price for spot")


def test_the_week_is_drawn():
    policy = {"spot": [900, 700, 1200, 700]}
    run = tq.evaluate(SHOP, policy)
    prices, load = tq.plot_schedule(run, policy).axes
    values, edges, _ = prices.patches[-1].get_data()
    np.testing.assert_array_equal(values, [900, 700, np.nan, 700])  # Nobody accepts 1,200.
    assert edges.tolist() == [0, 3, 10, 13, 20]
    assert load.patches[-1].get_data().values == pytest.approx(100 * run.slot_utilization[:, 0])
    assert [label.get_text() for label in load.get_xticklabels()] == ["Mon", "Tue"]
    with pytest.raises(tq.ModelError, match="no schedule"):
        tq.plot_schedule(tq.evaluate(SHOP.replace(schedule=None), {"spot": 700}))


def test_a_comparison_is_drawn_though_no_single_price_keeps_the_promise(cli, model_file, tmp_path):
    spot = vars(SHOP.classes[1]) | {"prices": [700, 1200]}
    model = SHOP.replace(classes=[spot], schedule=None, promise={"mean_time": 0.55})
    text = words(cli("compare", model_file(model.to_dict()), "--plot", tmp_path / "plot.svg"))
    assert "No single price does better than closing the door" in text
    assert (tmp_path / "plot.svg").stat().st_size
