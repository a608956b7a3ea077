import itertools

import numpy as np
import pytest

import plain
import tandemq as tq
from tandemq._show.policy import make_slice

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
FAILING = MODEL.replace(
    failure_rates=[0.2, 0, 0.1],
    repair_rates=[1, 0, 2],
    arrival_regimes={"rates": [30, 5], "switching": [[0, 0.3], [0.1, 0]]},
)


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


@pytest.mark.parametrize("blocking", ["communication", "after_service", "repeat", "drop"])
@pytest.mark.parametrize("saturated", [False, True])
def test_a_slice_with_servers_down_holds_its_states_or_is_refused_if_it_has_none(
    blocking, saturated
):
    model = FAILING.replace(blocking=blocking, failure_rates=[1, 1, 1], repair_rates=[1, 1, 1])
    if saturated:
        keys = {"prices": None, "reservation_price": None, "buffers": [0, 0, 1]}
        model = model.replace(arrival_rate="saturated", **keys)
    line, regime = plain.Line(model), None if saturated else 1
    policy = np.random.default_rng(0).uniform(1, 2, model.shape)
    quoted = np.where(line.open, line.vector(policy), np.nan)
    places = line.jobs + np.roll(line.blocked, 1, axis=1)
    in_regime = saturated or line.index[-1] == regime
    downs = itertools.product(range(3), range(3), range(2))
    for (x, y, other), count, down in itertools.product(
        [(0, 1, 2), (2, 0, 1), (1, 2, 0)], range(3), downs
    ):
        jobs = [{x: "x", y: "y", other: count}[j] for j in range(3)]
        inside = in_regime & (line.down == down).all(axis=1) & (places[:, other] == count)
        if not inside.any():
            with pytest.raises(tq.ModelError, match="not a state"):
                make_slice(model, jobs, None, down, regime)
            continue
        prices, full = make_slice(model, jobs, None, down, regime).prices(policy)
        cells = (places[inside, x], places[inside, y])
        wanted, wanted_full = np.full(prices.shape, np.nan), np.zeros(prices.shape, bool)
        wanted[cells], wanted_full[cells] = quoted[inside], ~line.open[inside]
        np.testing.assert_array_equal(prices, wanted)
        np.testing.assert_array_equal(full, wanted_full)


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({}, "With station 3 empty, no server down, regime 1 (arrival rate 5)"),
        (
            {"down": [0, 0, 1], "regime": 0},
            "With 1 at station 3, 1 down at station 3, regime 0 (arrival rate 30)",
        ),
    ],
)
def test_the_title_names_the_servers_down_and_the_regime(options, title):
    assert make_slice(FAILING, None, **options).title().replace("\n", " ") == title


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (FAILING, {"down": [0, 1, 0]}, "station 2 never fails"),
        (FAILING, {"down": [1]}, "down must have 3 entries"),
        (FAILING, {"down": [3, 0, 0]}, "fails only while it works"),
        (FAILING, {"regime": 2}, "numbered from 0 to 1"),
        (MODEL, {"regime": 0}, "no arrival_regimes"),
    ],
)
def test_a_bad_choice_of_servers_down_or_regime_is_refused(model, options, words):
    with pytest.raises(tq.ModelError, match=words):
        tq.plot_policy(model, 500, **options)


def test_a_policy_over_the_phases_is_refused():
    model = MODEL.replace(service_times={"distribution": "erlang", "mean": 0.2, "phases": 2})
    with pytest.raises(tq.ModelError, match="solve without sees_phases"):
        tq.plot_policy(model, tq.solve(model, sees_phases=True).policy)


@pytest.mark.parametrize(
    ("arrivals", "stations", "words"),
    [(3, 2, "No prices"), ("saturated", 2, "is saturated"), ("saturated", 1, "is saturated")],
)
def test_a_line_without_prices_says_so(arrivals, stations, words):
    model = tq.Model(arrival_rate=arrivals, service_rates=[4] * stations, buffers=[0] * stations)
    assert words in tq.plot_policy(model, tq.solve(model).policy).axes[0].get_title("left")


def test_names_stay_text(cli, model_file, tmp_path):
    """Matplotlib would draw the first name as a formula, and fail on the others."""
    path = model_file(FAILING.replace(names=["$a_1$", "$\\b{$", "$^$\n2"]).to_dict())
    plot = tmp_path / "policy.svg"
    assert "give --plot too" in cli("solve", path, "--slice-regime", 0).refusal()
    run = cli("solve", path, "--plot", plot, "--slice-down", "1,0,0", "--slice-regime", 0)
    assert run.status == 0
    assert all("that the model allows" in line for line in run.err.splitlines())
    drawn = plot.read_text()
    assert "Jobs at $\\b{$ + blocked at $a_1$" in drawn
    assert "With 1 down at $a_1$, $^$ 2 empty, regime 0" in drawn
    assert "Oblique" not in drawn  # the font of formulas
