import itertools

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP
from tandemq._model.states import can_sell, from_index, list_states, locate, price_list


@pytest.mark.parametrize("seed", range(30))
def test_the_states_are_those_that_the_line_can_reach(seed):
    model = tq.Model(**plain.random_keys(seed))
    line = plain.Line(model)
    listed = np.vstack([np.column_stack(jobs + held) for jobs, held, _ in list_states(model)])
    assert listed.tolist() == sorted([*jobs, *blocked] for jobs, blocked in line.states)

    jobs, blocked, exists = from_index(model, np.indices(model.shape))
    assert exists.sum() == len(line.states)
    assert (np.stack(jobs, axis=-1)[line.index] == line.jobs).all()
    assert (
        np.stack(np.broadcast_arrays(*blocked, jobs[0])[:-1], -1)[line.index] == line.blocked
    ).all()

    selling = np.zeros(model.shape, dtype=bool)
    selling[line.index] = line.open
    assert (can_sell(model) == selling).all()


@pytest.mark.parametrize("seed", range(30))
def test_the_compiler_counts_the_jobs_that_the_states_are_named_for(seed):
    model = tq.Model(**plain.random_keys(seed))
    run = tq.evaluate(model, 400, method="direct")
    jobs, blocked, exists = from_index(model, np.indices(model.shape))
    assert not run.stationary[~exists].any()
    assert [(run.stationary * n).sum() for n in jobs] == pytest.approx(run.mean_jobs)
    assert [(run.stationary * n).sum() for n in blocked] == pytest.approx(run.mean_blocked)
    assert run.stationary[exists & ~can_sell(model)].sum() == pytest.approx(
        run.blocking_probability
    )


def test_every_state_is_found_and_everything_else_refused():
    model = WORKSHOP.replace(buffers=[1, 0, 0], servers=[2, 1, 2])
    line = plain.Line(model)
    places = dict(zip(line.states, zip(*line.index, strict=True), strict=True))
    for counts in itertools.product(range(5), range(3), range(4), range(4), range(3), range(2)):
        jobs, blocked = counts[:3], counts[3:]
        if (jobs, blocked) in places:
            assert locate(model, jobs, blocked) == places[jobs, blocked]
        else:
            with pytest.raises(tq.ModelError, match="is not a state"):
                locate(model, jobs, blocked)


@pytest.mark.parametrize(
    ("jobs", "blocked", "cause"),
    [
        ([1], None, "jobs must have 2 entries"),
        ([-1, 0], None, r"jobs\[0\] must be at least 0"),
        ([4, 0], None, r"hold at most \[3, 1\]"),
        ([1, 1], [1, 0], "unless blocking is 'after_service'"),
        ([1, 1], [0, 0, 0], "blocked must have 2 entries"),
    ],
)
def test_a_state_that_cannot_be_is_explained(jobs, blocked, cause):
    with pytest.raises(tq.ModelError, match=cause):
        locate(SMALL, jobs, blocked)


def random_line(seed):
    """A small line with any rule for a full station, breakdowns, and regimes or saturation."""
    rng = np.random.default_rng(seed)
    stations = int(rng.integers(1, 4))
    source = [
        {"arrival_rate": 2},
        {"arrival_regimes": {"rates": [1, 2, 3], "switching": 1 - np.eye(3)}},
        {"arrival_rate": "saturated"},
    ][seed % 3]
    return tq.Model(
        **source,
        service_rates=[1] * stations,
        buffers=[0 if seed % 3 == 2 else 1, *rng.integers(0, 2, stations - 1)],
        servers=rng.integers(1, 4, stations),
        failure_rates=rng.integers(0, 2, stations),
        repair_rates=[1] * stations,
        blocking=("communication", "after_service", "repeat", "drop")[seed % 4],
    )


@pytest.mark.parametrize("seed", range(72))
def test_the_states_with_further_axes_are_those_that_the_line_can_reach(seed):
    model = random_line(seed)
    line = plain.Line(model)
    reached, selling = np.zeros((2, *model.shape), dtype=bool)
    reached[line.index], selling[line.index] = True, line.open
    exists = np.broadcast_to(from_index(model, np.indices(model.shape))[2], model.shape)
    assert (exists == reached).all()
    np.testing.assert_array_equal(can_sell(model), selling, strict=True)

    policy = np.arange(model.states, dtype=float).reshape(model.shape)
    (columns,) = price_list(model, policy)
    blocked = line.blocked[:, :-1] if model.blocking == "after_service" else line.blocked[:, :0]
    prices = np.where(line.open, policy[line.index], np.nan)
    rows = np.column_stack([line.jobs, blocked, *line.index[model.stations :], prices])
    np.testing.assert_array_equal(np.column_stack([*columns.values()]), sorted(rows.tolist()))
    assert [name for name in columns if "blocked" not in name] == [*model.axes, "price"]
    for row in range(0, len(rows), 7):
        index = tuple(axis[row] for axis in line.index)
        seen = {"down": line.down[row], "regime": index[-1] if model.arrival_regimes else None}
        assert locate(model, line.jobs[row], line.blocked[row], **seen) == index


@pytest.mark.parametrize(
    ("seen", "cause"),
    [
        ({}, "give the regime, from 0 to 1"),
        ({"regime": 2}, "regime is 2, but the regimes are numbered from 0 to 1"),
        ({"regime": 0, "down": [1]}, "down must have 2 entries"),
        ({"regime": 0, "down": [0, 1]}, "station 2 never fails"),
        ({"regime": 1, "down": [1, 0]}, r"with down \[1, 0\] in regime 1 .* way are \[0, 1\]"),
    ],
)
def test_down_servers_or_a_regime_that_cannot_be_are_explained(seen, cause):
    regimes = {"rates": [1, 2], "switching": [[0, 1], [1, 0]]}
    model = SMALL.replace(failure_rates=[1, 0], repair_rates=[1, 0], arrival_regimes=regimes)
    with pytest.raises(tq.ModelError, match=cause):
        locate(model, [1, 1], **seen)
    with pytest.raises(tq.ModelError, match="has no arrival_regimes"):
        locate(SMALL, [1, 1], regime=0)


def test_states_are_named_on_a_line_too_long_to_compile():
    model = tq.Model(
        arrival_rate=1, service_rates=[1] * 200, buffers=[3] * 200, blocking="after_service"
    )
    jobs, blocked = [2, 4] + [0] * 198, [1] + [0] * 199
    assert locate(model, jobs, blocked) == (1, 5) + (0,) * 198
    with pytest.raises(tq.ModelError, match="is not a state"):
        locate(model, [2, 3] + [0] * 198, blocked)
