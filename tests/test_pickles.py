import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import stored_objects
import tandemq as tq

FOLDER = Path(__file__).parent / "fixtures" / "pickles"
STORED = {
    f"{path.parent.name}/{name}": values
    for path in sorted(FOLDER.glob("*/values.json"))
    for name, values in json.loads(path.read_text(encoding="utf-8")).items()
}
LAWS = stored_objects.laws()

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.ExtrapolationWarning")


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_holds(found, stored, where):
    """All that was stored is found. An object may have gained attributes since."""
    if isinstance(stored, dict):
        for key, item in stored.items():
            assert_holds(found[key], item, f"{where}.{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(found, stored, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    elif isinstance(stored, float):  # a cost is computed on first use, to the solver's tolerance
        assert found == pytest.approx(stored, rel=1e-8, abs=0, nan_ok=True), where
    else:
        assert found == stored, where


@pytest.mark.parametrize("name", STORED)
def test_a_stored_pickle_loads_whole_and_pickles_again(name):
    thing = load(name)
    again = pickle.loads(pickle.dumps(thing))
    for copy in (thing, again):
        assert_holds(stored_objects.values(copy), STORED[name], name)
        assert repr(copy)
    if dataclasses.is_dataclass(thing):  # a new field needs a default on the class
        assert [f.name for f in dataclasses.fields(thing) if not hasattr(thing, f.name)] == []


@pytest.mark.parametrize("name", [name for name in STORED if name.partition("/model_")[2] in LAWS])
@pytest.mark.filterwarnings("ignore:.*a rounding lower")  # some of these laws are an `sf`
def test_a_stored_model_is_solved_as_a_new_one_is(name):
    model = load(name)
    new = tq.Model(**stored_objects.LINE, reservation_price=LAWS[name.partition("/model_")[2]])
    assert tq.solve(model.replace(buffers=[2, 1])).gain == pytest.approx(
        tq.solve(new.replace(buffers=[2, 1])).gain, rel=1e-9
    )


def test_stored_results_are_usable(tmp_path):
    best = load("0.1.0/solution_costly")
    best.save(tmp_path / "policy.npz")
    assert tq.load_model(tmp_path / "policy.npz") == best.model
    assert tq.evaluate(best.model, best.policy).gain == pytest.approx(best.gain, rel=1e-8)
    demand = load("0.1.0/demand_quotes")
    assert best.model.replace(reservation_price=demand).reservation_price(2) == demand(2)
    rows = tq.sweep(load("0.1.0/study"), tmp_path / "study", workers=1, progress=False)
    stored = load("0.1.0/study_results")
    assert rows.columns["dynamic_gain"] == pytest.approx(stored.columns["dynamic_gain"], rel=1e-8)


def test_pickles_load_in_a_process_that_has_imported_nothing():
    """SciPy completes some of its classes only when it first makes an object of them."""
    names = [name for name in STORED if name.partition("/model_")[2] in LAWS]
    names = [name for name in names if not name.endswith(("function", "partial"))]
    script = (
        "import json, pathlib, pickle, sys\n"
        "models = [pickle.loads(pathlib.Path(path).read_bytes()) for path in sys.argv[1:]]\n"
        f"prices = {stored_objects.PRICES}\n"
        "print(json.dumps([model.reservation_price(prices).tolist() for model in models]))"
    )
    paths = [FOLDER / f"{name}.pickle" for name in names]
    found = json.loads(subprocess.check_output([sys.executable, "-c", script, *paths]))
    for name, values in zip(names, found, strict=True):
        assert_holds(values, STORED[name]["reservation_price"]["at"], name)


def test_the_annotations_of_public_classes_still_resolve():
    classes = [getattr(tq, name) for name in tq.__all__ if isinstance(getattr(tq, name), type)]
    hints = {kind: typing.get_type_hints(kind) for kind in classes}
    assert hints[tq.Solution]["model"] is tq.Model


def test_every_public_class_has_a_sample_and_its_source_can_be_found(tmp_path):
    things = stored_objects.objects(tmp_path)
    classes = {item for item in things["names"] if isinstance(item, type)}
    assert classes <= {type(thing) for thing in things.values()}
    for kind in classes:
        assert f"class {kind.__name__}" in inspect.getsource(kind)


def test_a_solve_loads_no_reader_and_no_library_for_tables_or_pages():
    script = (
        "import sys, tandemq as tq\n"
        "law = {'distribution': 'exponential', 'mean': 2}\n"
        "line = dict(arrival_rate=1, service_rates=[2], buffers=[3], prices=[1, 2])\n"
        "assert tq.solve(tq.Model(**line, reservation_price=law)).gain > 0\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"tandemq._data", "tandemq._show", "pandas", "matplotlib", "jinja2"}
