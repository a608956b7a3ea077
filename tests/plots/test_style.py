import os
import subprocess
import sys

import matplotlib
import pytest

import tandemq as tq
from tandemq._show.style import panel


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_each_format_repeats_exactly(name, start, tmp_path):
    size, saved = matplotlib.rcParams["font.size"], []
    for _ in range(2):
        with panel(tmp_path / name) as (_, ax):
            ax.plot([1, 2], [3, 5])
        saved.append((tmp_path / name).read_bytes())
    assert saved[0].startswith(start)
    assert saved[0] == saved[1]
    assert b"/Type3" not in saved[0]
    assert matplotlib.rcParams["font.size"] == size


def test_a_figure_that_fails_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("old")
    with pytest.raises(ValueError, match="nonsense"), panel(path) as (_, ax):
        ax.set_title(r"$\nonsense$")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_other_axes_are_refused():
    with pytest.raises(tq.ModelError, match="ax must be"), panel(None, "left"):
        pass


DRAW = """
import os, tandemq as tq
model = tq.Model(
    arrival_rate=3, service_rates=[8, 8], buffers=[2, 0], prices=[400, 450], currency="%",
    reservation_price=tq.fit_demand([390, 420, 470, 480, 500]),
)
tq.report(model, "page.html")
tq.plot_policy(model, 400, "policy.png")
print(os.environ["MPLBACKEND"])
"""


def test_neither_a_missing_backend_nor_missing_latex_stops_a_page(tmp_path):
    """Matplotlib knows Jupyter's backend by its package's entry point, which is hidden here."""
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    backend = "module://matplotlib_inline.backend_inline"
    hide = "import importlib.metadata as m; m.entry_points = lambda **_: []"
    done = subprocess.run(
        [sys.executable, "-c", hide + DRAW],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": backend, "PATH": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "data:image/svg" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")
    assert done.stdout.strip() == backend


def test_a_backend_that_exists_stays_the_users_choice():
    script = "import tandemq._show.figure, matplotlib; print(matplotlib.get_backend())"
    env = os.environ | {"MPLBACKEND": "svg"}
    assert subprocess.check_output([sys.executable, "-c", script], env=env).strip() == b"svg"
