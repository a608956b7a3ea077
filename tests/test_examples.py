from pathlib import Path

import pytest

import plain
import tandemq as tq

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    "name", ["two_stations.toml", "workshop.toml", "three_segments.json", "terminal.toml"]
)
def test_a_small_example_gives_the_gain_of_the_plain_model(cli, name):
    gain, _ = plain.Line(tq.load_model(EXAMPLES / name)).solve()
    assert cli("solve", EXAMPLES / name, "--json").json()["gain"] == pytest.approx(gain, rel=1e-9)


def test_the_real_terminal_differs_from_the_plain_one_only_as_the_manual_says():
    plain_one, real = (tq.load_model(EXAMPLES / f"{name}terminal.toml") for name in ("", "real_"))
    assert real.service_rates == pytest.approx(plain_one.service_rates, rel=2e-6)
    added = dict.fromkeys(["names", "failure_rates", "repair_rates", "routing"])
    assert real.replace(service_rates=plain_one.service_rates, **added) == plain_one


def test_the_million_state_example_is_solved_on_the_tuned_path(cli):
    printed = cli("solve", EXAMPLES / "million.toml", "--json").json()
    assert (printed["states"], printed["method"]) == (1_061_208, "multigrid")
    assert printed["gain"] == pytest.approx(5818.726465, rel=1e-9)
