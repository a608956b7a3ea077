"""Each bound on its own, against the gains of all designs."""

import itertools

import numpy as np
import pytest

import tandemq as tq
from designs import LINE, concave_line, gains, random_problem, splits
from tandemq._model.prices.shortcuts import gain_is_concave_in_buffers
from tandemq._studies.design.bounds import Ceiling, Cuts
from tandemq._studies.design.run import _SPACE_OPTIONS
from tandemq._studies.design.space import read_space
from tandemq._studies.design.trial import Trial


def listed(model, totals):
    space = read_space(model, dict.fromkeys(_SPACE_OPTIONS) | totals)
    listing = space.listing(Ceiling(space), -np.inf)
    assert listing.shape[1] == space.count()
    return space, listing, [space.model_of(row) for row in listing.T.tolist()]


@pytest.mark.parametrize("seed", range(200, 240))
def test_no_policy_earns_more_than_the_ceiling(seed):
    model, totals = random_problem(seed)
    if seed % 4 == 0 and model.prices != (1.0,):
        model = model.replace(prices={"low": 300, "high": 1100})
    space, listing, models = listed(model, totals)
    ceiling = Ceiling(space)
    for each, bound in list(zip(models, ceiling(listing), strict=True))[::6]:
        assert tq.solve(each, sees_phases=True, tol=1e-6).gain_bounds[0] <= bound
    assert ceiling(listing).max() <= ceiling(space.most[:, None].astype(np.int32))[0]


def test_the_ceiling_is_what_endless_buffers_earn():
    """Station 2 passes 5 jobs: those who accept 950, and a mix of 850 and 950 beyond them."""
    space, listing, _ = listed(
        tq.Model(**LINE | {"service_rates": [9, 5, 8]}), {"total_buffers": 0}
    )
    assert Ceiling(space)(listing) == pytest.approx([950 * 30 / 7 + 600 * (5 - 30 / 7)])


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("seed", range(300, 320))
def test_a_dropped_design_earns_no_more_than_its_bound(seed, static):
    model, totals = random_problem(seed)
    if model.prices == (1.0,):
        static = False
    elif seed % 3 == 0:
        model = model.replace(prices={"low": 300, "high": 1100})
    models = listed(model, totals)[2][:4]
    trial = Trial(static, 1e-9, "auto", 1, "", {})
    for each in models:
        most = gains(each, "static" if static else "dynamic")[1]
        for share in (0.3, 1e-3, -1e-3):
            trial.threshold = most + share * abs(most)
            result = trial.result(each)
            assert result["upper"] >= most - 2e-9 * abs(most)
            assert "gain" in result or result["upper"] < trial.threshold


def worst_dent(model, price=None, most=3):
    """By what share of the gains a mean of two or three designs earns less than their mean."""
    stations = model.stations
    ranges = [
        range(1 if j == 0 and model.arrival_rate == "saturated" else most + 1)
        for j in range(stations)
    ]
    found = {}
    for buffers in itertools.product(*ranges):
        each = model.replace(buffers=buffers)
        found[buffers] = (tq.solve(each) if price is None else tq.evaluate(each, price)).gain
    points, values = np.array(list(found)), np.array(list(found.values()))
    table, worst = values.reshape([len(each) for each in ranges]), 0.0
    for count in (2, 3):
        sets = np.array(list(itertools.combinations_with_replacement(range(len(points)), count)))
        sums = points[sets].sum(axis=1)
        whole = (sums % count == 0).all(axis=1)
        dents = values[sets[whole]].mean(axis=1) - table[tuple((sums[whole] // count).T)]
        worst = max(worst, dents.max())
    return worst / abs(values).max()


@pytest.mark.parametrize("seed", range(40))
def test_the_gain_is_concave_where_it_is_said_to_be(seed):
    model = concave_line(seed, 3)
    assert gain_is_concave_in_buffers(model, may_close=5000 in model.prices)
    assert worst_dent(model) < 3e-9
    if seed % 5 == 3:
        assert worst_dent(model, model.prices[1]) < 3e-9


@pytest.mark.parametrize(
    "keys",
    [
        {"holding_costs": [300, 300, 300], "prices": [550]},
        {"holding_costs": [0, 100, 900], "prices": [550, 750, 5000], "service_rates": [20, 20, 5]},
        {"abandonment_rates": [0, 0, 5], "drop_costs": [0, 0, 3000], "prices": [550]},
    ],
    ids=["no closing price", "rising costs", "abandonment"],
)
def test_concavity_is_not_claimed_where_it_fails(keys):
    model = tq.Model(**LINE | keys)
    assert worst_dent(model) > 1e-5
    assert not gain_is_concave_in_buffers(model, may_close=5000 in model.prices)


@pytest.mark.parametrize("dimension", range(1, 6))
@pytest.mark.parametrize("seed", range(4))
def test_a_cut_never_passes_under_a_concave_function(seed, dimension):
    rng = np.random.default_rng(seed)
    points = np.array(splits(60 // dimension, dimension + 1), np.int32)[:, :-1]
    bent = (points - points.mean(axis=0)) @ rng.normal(size=(dimension, 8))
    values = bent.min(axis=1) if seed % 2 else -np.square(bent).sum(axis=1)  # flat faces, or none
    bounds, threshold = np.full(len(points), np.inf), np.quantile(values, 0.9)
    cuts = Cuts()
    for group in np.array_split(rng.permutation(len(points))[: 10 * dimension**2], 3):
        for at in group:
            cuts.add(points[at].tolist(), values[at] - 1e-9, values[at] + 1e-9)
        cuts.tighten(points.T, bounds, threshold)
    assert (bounds >= values).all()
    assert np.isfinite(bounds).mean() > 0.1
