import numpy as np
import pytest

import plain
import tandemq as tq
from tandemq._plots.policy import make_slice

KEYS = {
    "arrival_rate": 20,
    "service_rates": [4, 6, 3],
    "servers": [2, 2, 1],
    "buffers": [2, 0, 1],
    "blocking": "after_service",
    "prices": range(400, 1001, 100),
    "reservation_price": {"distribution": "exponential", "mean": 500},
}
MODEL = tq.Model(**KEYS)


@pytest.mark.parametrize("seed", range(40))
def test_a_slice_holds_exactly_the_states_that_it_names(seed):
    model = tq.Model(**plain.random_keys(seed))
    rng, line = np.random.default_rng(seed), plain.Line(model)
    policy = rng.uniform(1, 2, model.shape)
    axes = rng.permutation(model.stations)[:2].tolist()
    jobs, blocked = map(list, line.states[rng.integers(len(line.states))])
    for j, name in zip(axes, "xy", strict=False):
        jobs[j], blocked[j - 1] = name, 0
    prices, full = make_slice(model, jobs, blocked).prices(policy)

    wanted, wanted_full = np.full(prices.shape, np.nan), np.zeros(prices.shape, bool)
    for state, price, is_open in zip(line.states, line.vector(policy), line.open, strict=True):
        others = [j for j in range(model.stations) if j not in axes]
        if all((state.jobs[j], state.blocked[j - 1]) == (jobs[j], blocked[j - 1]) for j in others):
            cell = tuple(state.jobs[j] + state.blocked[j - 1] for j in axes)
            wanted[cell], wanted_full[cell] = price if is_open else np.nan, not is_open
    np.testing.assert_array_equal(prices, wanted)
    np.testing.assert_array_equal(full, wanted_full)


def test_the_colours_stand_for_the_prices():
    best = tq.solve(MODEL)
    ax, bar = tq.plot_policy(MODEL, best.policy, jobs=["x", "y", 2], blocked=[0, 1, 0]).axes
    levels = [float(label.get_text().replace(",", "")) for label in bar.get_yticklabels()]
    ranks = ax.images[-1].get_array()
    assert levels[int(ranks[1, 0])] == best.price([0, 1, 2], blocked=[0, 1, 0])
    assert levels[int(ranks[3, 1])] == best.price([1, 2, 2], blocked=[1, 1, 0])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0", "1", "2", "2+1", "2+2"]
    assert ax.get_title("left") == "With 2 at station 3, 1 blocked at station 2"


def test_many_prices_get_a_continuous_scale():
    model = MODEL.replace(blocking="communication", buffers=[8, 0, 1])
    policy = np.arange(model.states, dtype=float).reshape(model.shape) ** 2
    image = tq.plot_policy(model, policy, jobs=["y", 1, "x"]).axes[0].images[-1].get_array()
    np.testing.assert_array_equal(image[:-1], policy[:-1, 1, :])


def test_a_long_axis_shows_where_its_prices_change():
    model = MODEL.replace(blocking="communication", buffers=[5000, 0, 0])
    policy = np.full(model.shape, 400.0)
    policy[4980:] = 500
    ax = tq.plot_policy(model, policy).axes[0]
    assert ax.get_xlim() == (4956.5, 5002.5)
    assert "no price changes below 4,957" in ax.get_xlabel()
    policy[100:] = 500
    assert tq.plot_policy(model, policy).axes[0].get_xlim() == (-0.5, 5002.5)


def test_one_station_is_drawn_as_steps():
    model = MODEL.replace(service_rates=[4], servers=[1], buffers=[3])
    policy = tq.solve(model).policy
    steps = tq.plot_policy(model, policy).axes[0].patches[0]
    np.testing.assert_array_equal(steps.get_data().values, policy[:-1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"jobs": ["x", "y"]}, "must have 3 entries"),
        ({"jobs": ["x", "x", 0]}, "x and y once each"),
        ({"jobs": ["x", "y", -1]}, "at least 0"),
        ({"jobs": ["x", "y", 3]}, "not a state"),
        ({"jobs": ["x", "y", 1], "blocked": [0, 1, 0]}, "not a state"),
        ({"blocked": [1, 0, 0]}, "the axis of station 2 shows"),
        ({"blocked": [0]}, "blocked must have 3 entries"),
    ],
)
def test_a_bad_slice_is_refused(options, words):
    with pytest.raises(tq.ModelError, match=words):
        tq.plot_policy(MODEL, 500, **options)


def test_command(cli, model_file, tmp_path):
    model, plot = model_file(MODEL.to_dict()), tmp_path / "policy.svg"
    assert "give --plot too" in cli("solve", model, "--slice", "x,y,0").refusal()
    assert "x and y once each" in cli("solve", model, "--plot", plot, "--slice", "x,z,0").refusal()
    assert "must end in" in cli("solve", model, "--plot", tmp_path / "policy.jpg").refusal()
    run = cli("solve", model, "--plot", plot, "--slice", "1, X, Y", "--json")
    assert run.json()["gain"] > 0
    assert "With 1 at station 1" in plot.read_text()
