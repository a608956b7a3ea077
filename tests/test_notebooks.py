"""Plots show as pictures in a fresh notebook, and results as tables."""

import inspect
import json
import sys
from xml.etree import ElementTree

import nbclient
import nbformat
import numpy as np
import pytest

import stored_objects
import tandemq as tq
from lines import WORKSHOP
from tandemq._cli import main

SET_UP = """
import sys
import tandemq as tq
model = tq.Model(
    names=["<b>a</b>", "$b$"], currency="$", time_unit="day", arrival_rate=3, service_rates=[8, 8],
    buffers=[2, 0], prices=[400, 450], reservation_price={"distribution": "expon", "scale": 400},
)
gaps = tq.buffer_sweep(model, [1, 2, 3])
"""
PLOTS = [
    "tq.plot_policy(model, tq.solve(model).policy)",
    "tq.plot_static(tq.static_sweep(model))",
    "tq.plot_gains(gaps)",
    "tq.plot_gaps(gaps)",
    "tq.plot_demand(tq.fit_demand([1, 2, 3]))",
    "tq.plot_sensitivity(tq.sensitivity(model))",
    "tq.plot_schedule(tq.evaluate(model.replace(schedule={'lengths': [1, 2]}), 500), 500)",
    "tq.plot_designs(tq.design_sweep(model, total_buffers=[1, 2]))",
]
NAMED = WORKSHOP.replace(names=["<b>saw</b>", "drill", "paint"], currency="EUR", time_unit="day")


def test_a_fresh_kernel_shows_each_plot_once_and_a_result_as_a_table(tmp_path, monkeypatch):
    assert len(PLOTS) == sum(name.startswith("plot_") for name in tq.__all__)
    (folder := tmp_path / "kernels" / "ours").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "ours"}))
    for name in "JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        monkeypatch.setenv(name, str(tmp_path))
    sources = [SET_UP, *PLOTS, "tq.compare(model)", "assert 'matplotlib.pyplot' not in sys.modules"]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(book, kernel_name="ours", timeout=120)
    shown = [[out.data for out in cell.outputs if "data" in out] for cell in book.cells[1:-1]]
    assert [["image/png" in data for data in each] for each in shown[:-1]] == [[True]] * len(PLOTS)
    assert "<th>gain ($ per day)</th>" in shown[-1][0]["text/html"]


@pytest.mark.filterwarnings("ignore::tandemq.ExtrapolationWarning")
def test_every_result_has_a_table(tmp_path):
    things = stored_objects.objects(tmp_path).values()
    others = (Exception, tq.PriceInterval, tq.PriceRule, tq.Study, tq.Report)
    results = [x for x in things if type(x).__name__ in tq.__all__ and not isinstance(x, others)]
    assert len({type(result) for result in results}) == sum(
        inspect.isclass(kind := getattr(tq, name)) and not issubclass(kind, others)
        for name in tq.__all__
    )
    for result in results:
        assert len(result.to_pandas())
        page = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
        assert page.findall("table/tbody/tr/td")


def test_a_long_table_is_cut_to_its_first_rows():
    shown = tq.solve(WORKSHOP)._repr_html_()
    assert len(ElementTree.fromstring(shown).findall("table")[-1].find("tbody")) == 30
    assert "the first 30 rows" in shown


@pytest.mark.parametrize("command", ["solve", "compare", "prices"])
def test_the_terminal_and_a_notebook_say_the_same_with_the_caution_first(
    command, model_file, capsys, monkeypatch
):
    result = getattr(tq, command.replace("prices", "price_list"))(NAMED)
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    assert main([command, str(model_file(NAMED.to_dict()))]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    first, *rest = ElementTree.fromstring(result._repr_html_())
    assert printed.startswith(f"warning: {result.cautions[0]}")
    assert "".join(first.itertext()) == f"Warning: {result.cautions[0]}"
    for part in rest[:2]:
        assert set(" ".join(part.itertext()).split()) <= set(printed.split())


def test_tables_have_the_results_own_values_with_names_as_text_and_units():
    run, row = tq.evaluate(NAMED, 700), tq.compare(NAMED, thresholds=True)
    table = run.to_pandas().set_index("station")
    assert list(table.index) == list(NAMED.names)
    np.testing.assert_array_equal(table.station_times, run.station_times)
    assert "<td>&lt;b&gt;saw&lt;/b&gt;</td>" in run._repr_html_()
    assert "mean time (days)" in run._repr_html_()
    gains = row.to_pandas().set_index("pricing").gain
    assert (gains["static"], gains["two_prices"]) == (row.static_gain, row.two_prices.gain)
