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


def test_the_million_state_example_is_solved_on_the_tuned_path(cli):
    printed = cli("solve", EXAMPLES / "million.toml", "--json").json()
    assert (printed["states"], printed["method"]) == (1_061_208, "multigrid")
    assert printed["gain"] == pytest.approx(5818.726465, rel=1e-9)
