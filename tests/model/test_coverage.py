import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import stats

import tandemq as tq

KEYS = {
    "arrival_rate": 2,
    "service_rates": [8, 8],
    "buffers": [1, 0],
    "prices": [5, 12, 15],
    "reservation_price": {"distribution": "uniform", "low": 0, "high": 11, "covers": [10, 20]},
}
MODEL = tq.Model(**KEYS)
OUTSIDE = "the price 5 lies outside the demand data, which covers 10 to 20"

CALLS = {
    "buffer_sweep": lambda model: tq.buffer_sweep(model, [1, 2]),
    "compare": lambda model: tq.compare(model, thresholds=True),
    "coupled_paths": lambda model: tq.coupled_paths(model),
    "decay_rate": lambda model: tq.decay_rate(model),
    "design": lambda model: tq.design(model, total_buffers=3),
    "design_sweep": lambda model: tq.design_sweep(model, total_buffers=[2, 3]),
    "evaluate": lambda model: tq.evaluate(model, model.prices[0]),
    "generator": lambda model: tq.generator(model, model.prices[0]),
    "price_list": lambda model: tq.price_list(model, step=5),
    "report": lambda model: tq.report(model),
    "sensitivity": lambda model: tq.sensitivity(model).buffers,
    "simulate": lambda model: tq.simulate(model, model.prices[0], customers=10_000, seed=1),
    "smallest_buffer": lambda model: tq.smallest_buffer(model, 0.5),
    "solve": lambda model: tq.solve(model),
    "static_sweep": lambda model: tq.static_sweep(model),
    "theorem": lambda model: tq.theorem(model),
}


def test_every_function_that_uses_a_models_curve_is_tried_here():
    functions = {name: f for name in tq.__all__ if inspect.isfunction(f := getattr(tq, name))}
    users = {name for name, f in functions.items() if "model" in inspect.signature(f).parameters}
    assert users - {"load_policy", "plot_policy", "save_policy"} == CALLS.keys()


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_call_warns_once_at_the_users_line(call):
    with pytest.warns(tq.ExtrapolationWarning, match=OUTSIDE) as caught:
        call(MODEL)
    assert [warning.filename for warning in caught] == [__file__]
    call(MODEL.replace(prices=[10, 20]))  # any warning fails a test


@pytest.mark.parametrize(
    "command",
    [
        ["solve"],
        ["compare", "--thresholds"],
        ["evaluate", "--price", 5],
        ["simulate", "--price", 5, "--customers", 100_000, "--seed", 1],
        ["rate", "--buffers", "1:3", "--target", 0.5],
        ["theorem"],
        ["prices"],
        ["sensitivity"],
        ["design", "--total-buffers", 3],
    ],
    ids=lambda command: command[0],
)
def test_a_command_warns_once_on_standard_error(cli, model_file, command):
    run = cli(command[0], model_file(KEYS), *command[1:], "--json")
    assert run.json()
    warnings = [line for line in run.err.splitlines() if "that the model allows" not in line]
    assert warnings == [f"warning: {OUTSIDE}: acceptance there is assumed, not observed"]


def test_a_study_warns_once_and_again_when_nothing_is_left_to_do(cli, model_file, tmp_path):
    study = model_file(KEYS | {"sweep": {"arrival_rate": [1, 2]}})
    for _ in range(2):
        run = cli("sweep", study, "--out", tmp_path / "out", "--workers", 1)
        assert (run.status, run.err.count(OUTSIDE)) == (0, 1)


def test_a_cost_that_is_found_later_does_not_warn_again():
    with pytest.warns(tq.ExtrapolationWarning) as caught:
        row = tq.compare(MODEL.replace(holding_costs=[1, 1]))
    assert row.dynamic_cost > 0
    assert len(caught) == 1


def test_the_threads_of_a_study_do_not_warn_again(tmp_path):
    study = tq.Study(MODEL, {"arrival_rate": [1, 2]})
    with ThreadPoolExecutor(1) as pool, pytest.warns(tq.ExtrapolationWarning) as caught:
        results = tq.sweep(study, tmp_path, executor=pool, progress=False)
    assert (results.done, [warning.filename for warning in caught]) == (2, [__file__])


def test_a_call_that_fails_does_not_silence_the_next():
    with pytest.raises(tq.ModelError):
        tq.evaluate(MODEL, -1)
    with pytest.warns(tq.ExtrapolationWarning, match=OUTSIDE):
        tq.solve(MODEL)


def test_the_theorems_upper_bound_rests_on_the_whole_menu():
    with pytest.warns(tq.ExtrapolationWarning, match=OUTSIDE):
        tq.theorem(MODEL, 10)


def test_only_the_prices_that_a_policy_quotes_count():
    policy = np.full(MODEL.shape, 10.0)
    policy[-1] = 99  # station 1 is full
    tq.evaluate(MODEL, policy)
    policy[0, 1] = 25
    with pytest.warns(tq.ExtrapolationWarning, match="the price 25 lies"):
        tq.evaluate(MODEL, policy)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ([25, 5, 15, 8], "5, 8 and 25"),
        ([1, 2, 3, 4, 15, 30], "from 1 to 4 and 30"),
        ({"low": 5, "high": 30}, "from 5 to 10 and from 20 to 30"),
        ({"low": 2, "high": 8}, "from 2 to 8"),
    ],
)
def test_the_prices_are_named(prices, words):
    with pytest.warns(tq.ExtrapolationWarning, match=f"^the prices {words} lie outside"):
        tq.solve(MODEL.replace(prices=prices))


ATOMS = {"distribution": "discrete", "values": [1.2, 1.7, 1.7]}


@pytest.mark.parametrize(
    ("law", "prices"),
    [
        (ATOMS, np.arange(1, 2.05, 0.1)[7:]),
        ({"distribution": "piecewise", "prices": [1, 1.7], "acceptance": [1, 0.5]}, [1.7 + 4e-16]),
        (stats.binom(5, 0.5), [(0.1 + 0.2) * 10]),
        (stats.binom(5, 0.5).sf, [1, 2, 3]),
        (stats.ecdf([1, 2, 3]).sf.evaluate, [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("call", ["solve", "compare", "evaluate", "static_sweep"])
def test_a_price_that_just_misses_an_atom_is_warned_of_once(call, law, prices):
    with pytest.warns(UserWarning, match="accept one that is a rounding lower") as caught:
        CALLS[call](MODEL.replace(reservation_price=law, prices=prices))
    assert [warning.filename for warning in caught] == [__file__]


def test_prices_on_their_atoms_and_a_function_of_the_menu_alone_get_no_warning():
    on_atoms = MODEL.replace(reservation_price=ATOMS, prices=np.arange(1, 2.05, 0.1).round(2))
    looked_up = MODEL.replace(reservation_price={1.2: 1, 1.7: 2 / 3}.__getitem__, prices=[1.2, 1.7])
    assert tq.compare(on_atoms).static_price == 1.2
    assert tq.solve(looked_up).gain == pytest.approx(tq.solve(on_atoms).gain, rel=1e-9)


def test_a_density_is_refused_inside_a_partial_too():
    with pytest.raises(tq.ModelError, match="pdf gives a density"):
        MODEL.replace(reservation_price=partial(stats.expon.pdf, scale=3))
