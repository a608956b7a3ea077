"""What a chain checks and keeps of a user's input."""

import pickle

import numpy as np
import pytest

import tandemq as tq
from tandemq._model.chain import chain_fingerprint
from tandemq.chain import Chain, Event, Option, pricing

UP, DOWN = Event((1, 0), 1), Event((-1, 0), 2)
NAN_AT_ONE = np.array([[1], [np.nan], [1]])


def chain(**changes):
    decisions = {"serve": [Option(), Option([DOWN], -1)]}
    parts = {"shape": (3, 1), "reward": [[0], [-1], [-4]], "events": [UP], "decisions": decisions}
    return Chain(**parts | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": [Event((1, 0), -1)]}, r"events\[0\].rate must not be negative"),
        ({"events": [UP, Event((1, 0), NAN_AT_ONE)]}, r"events\[1\].rate must be finite.*\(1, 0\)"),
        ({"events": [Event((1, 0), 1, np.inf)]}, r"events\[0\].reward must be finite"),
        ({"events": [Event((1, 0), 1e200)]}, r"events\[0\].rate must be at most 1e\+100"),
        ({"events": [Event((1,), 1)]}, r"events\[0\].move .* one entry for each axis"),
        ({"events": [Event((0.5, 0), 1)]}, r"events\[0\].move\[0\] must be a whole number"),
        ({"events": [Event((1, 0), "fast")]}, r"events\[0\].rate must be a number"),
        (
            {"events": [Event((1, 0), lambda x: 1)]},
            r"events\[0\].rate must be a number or an array",
        ),
        ({"events": [Event((1, 0), 1j)]}, r"events\[0\].rate must be a number"),
        ({"events": [((1, 0), 1)]}, r"events\[0\] must be an Event"),
        ({"events": UP}, "events must be a list"),
        ({"reward": np.ones(3)}, r"reward has the shape \(3,\), which does not broadcast"),
        ({"reward": np.ones((3, 1, 1))}, r"reward has the shape \(3, 1, 1\)"),
        ({"reward": np.ones((0, 1))}, r"reward has the shape \(0, 1\)"),
        ({"reward": [[1], [2, 3], [4]]}, "reward has rows of different lengths"),
        ({"reward": np.ma.masked_invalid(NAN_AT_ONE)}, "reward has masked entries"),
        ({"decisions": {"a": []}}, r"decisions\['a'\] needs at least one option"),
        ({"decisions": {"a": [DOWN]}}, r"decisions\['a'\]\[0\] must be an Option"),
        ({"decisions": {"a": [Option([Event((1, 0), -2)])]}}, r"\['a'\]\[0\].events\[0\].rate"),
        ({"decisions": {1: [Option()]}}, "a decision's name must be text"),
        ({"decisions": [[Option()]]}, "decisions must be a dict"),
        ({"decisions": {"a": [Option()] * 100_001}}, "at most 100,000 options"),
        ({"shape": (3, 0)}, r"shape\[1\] must be at least 1"),
        ({"shape": (2,) * 33}, "the limit is 32"),
        ({"shape": (10**9, 10**9)}, "too many to number"),
        ({"axes": ["a", "a"]}, "axes must be 2 different names"),
        ({"phases": [2]}, r"phases\[0\] must be an axis"),
        ({"phases": ["x3"]}, r"phases\[0\] must be one of 'x1', 'x2'"),
    ],
)
def test_a_bad_part_is_refused_by_name(changes, message):
    with pytest.raises(tq.ModelError, match=message):
        chain(**changes)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (None, "policy is missing serve"),
        (1, "must be a dict"),
        ({"serv": 0}, "Did you mean 'serve'"),
        ({"serve": 2}, "from 0 to 1, but is 2"),
        ({"serve": [[0], [-1], [0]]}, r"is -1 in the state \(1, 0\)"),
        ({"serve": 0.5}, "but is 0.5"),
        ({"serve": NAN_AT_ONE}, "but is nan"),
        ({"serve": 2**32}, "from 0 to 1"),
        ({"serve": [0, 1]}, "does not broadcast"),
    ],
)
def test_a_bad_policy_is_refused_by_name(policy, message):
    for call in (tq.evaluate, tq.generator):
        with pytest.raises(tq.ModelError, match=message):
            call(chain(), policy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount_rate": 0}, "discount_rate must be positive"),
        ({"discount_rate": np.nan}, "discount_rate must be a finite number"),
        ({"method": "simulation"}, "cannot be simulated"),
        ({"method": "newton"}, "method must be one of"),
        ({"tol": 2}, "tol is a share"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.solve(chain(), **options)


def test_a_chain_too_large_is_refused_before_any_array_is_expanded():
    shape = (10**5,) * 3
    jobs = np.broadcast_to(np.arange(10**5), shape)
    huge = Chain(shape, jobs, [Event((1, 0, 0), 1), Event((0, 0, -1), jobs)])
    for call in (tq.solve, tq.evaluate, tq.generator):
        with pytest.raises(tq.ModelError, match=r"1,000,000,000,000,000 states.*of memory"):
            call(huge)
    with pytest.raises(tq.ModelError, match="kinds of transition, and the limit is 512"):
        tq.solve(Chain(1000, 0, [Event(step, 1) for step in range(1, 600)]))


@pytest.mark.parametrize("method", ["multigrid", "direct", "gauss-seidel"])
def test_moves_that_never_fit_or_stay_put_only_pay_what_they_should(method):
    events = [Event((2**40, 0), 1, 100), Event((0, 1), 1, 100), Event((0, 0), 2, 0.25), UP, DOWN]
    assert tq.solve(Chain((3, 1), 1, events), method=method).gain == pytest.approx(1.5)
    assert tq.solve(Chain((1,), 3), method=method).gain == 3


def test_a_chain_keeps_its_own_compact_arrays():
    first, _ = np.indices((4, 5))
    made = Chain((4, 5), first, [Event((1, 0), np.ones((4, 5)))])
    first[:] = 7
    assert made.reward.tolist() == [[0], [1], [2], [3]]
    assert made.events[0].rate == 1
    again = pickle.loads(pickle.dumps(made))
    assert not again.reward.flags.writeable
    assert chain_fingerprint(again) == chain_fingerprint(made)
    assert chain_fingerprint(made.replace(reward=1)) != chain_fingerprint(made)


def test_pricing_gives_an_option_for_each_price_in_order():
    options = pricing((1, 0), [[2], [4], [6]], [3, 1], lambda price: 1 - price / 4)
    assert [option.name for option in options] == ["3", "1"]
    assert options[0].events[0].rate.ravel().tolist() == [0.5, 1, 1.5]
    assert pricing((1,), 2, [5])[0].events[0].rate == 2


def test_a_model_without_a_finite_list_of_states_or_prices_is_refused():
    line = tq.Model(arrival_rate=1, service_rates=[2], buffers=["unlimited"])
    with pytest.raises(tq.ModelError, match="finite buffers"):
        line.chain()
    with pytest.raises(tq.ModelError, match="finite buffers"):
        tq.solve(line, discount_rate=0.1)
    demand = {"distribution": "exponential", "mean": 1}
    free = line.replace(buffers=[2], prices={"low": 0, "high": 5}, reservation_price=demand)
    with pytest.raises(tq.ModelError, match="a list of prices"):
        free.chain()


def test_a_policy_may_name_an_option_and_an_infinite_penalty_gets_advice():
    named = chain(decisions={"serve": [Option(name="idle"), Option([DOWN], name="work")]})
    assert tq.evaluate(named, {"serve": "work"}).gain == tq.evaluate(named, {"serve": 1}).gain
    with pytest.raises(tq.ModelError, match="must be one of 'idle', 'work'"):
        tq.evaluate(named, {"serve": "rest"})
    with pytest.raises(tq.ModelError, match="to forbid an option"):
        chain(decisions={"serve": [Option(reward=-np.inf)]})
