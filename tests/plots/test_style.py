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
