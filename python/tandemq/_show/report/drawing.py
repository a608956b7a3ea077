"""Where the boxes and arrows of a line's drawing go. It runs downwards, to suit a narrow screen."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

from ..._base.digits import count_of, show_figure, show_share
from ..._model.features import exit_chances, is_saturated, routes
from ..._model.labels import per_time, station_label
from ..._pricing.exact.evaluate import Evaluation

WIDTH, LEFT, BOX_WIDTH, BOX_HEIGHT = 360, 62, 236, 70
_TOP, _PITCH, _LANE = 48, 104, 13
_NAME_WIDTH = 21  # in ordinary letters
_MOST_ARCS = 4  # on each side


class Box(NamedTuple):
    top: float
    name: str
    sizes: str
    busy: float
    blocked: float
    load: str
    is_bottleneck: bool


class Arrow(NamedTuple):
    path: str
    label: str = ""
    x: float = 0
    y: float = 0
    anchor: str = "start"


class Drawing(NamedTuple):
    height: float
    boxes: list[Box]
    arrows: list[Arrow]
    left_out: int  # routes


def draw_line(run: Evaluation, bottleneck: int | None) -> Drawing:
    model, middle = run.model, LEFT + BOX_WIDTH / 2
    chances, exits, last = routes(model), exit_chances(model), model.stations - 1
    flow = f"{show_figure(run.throughput, 3)} jobs {per_time(model)}"
    label = _cut(f"{flow}: never short of work" if is_saturated(model) else flow, 50)
    arrows = [Arrow(f"M{middle} 20V{_TOP - 2}", label, middle, 13, "middle")]
    boxes = []
    for j, (servers, places) in enumerate(zip(model.servers, model.buffers, strict=True)):
        top, busy = _TOP + _PITCH * j, float(run.utilization[j])
        sizes = f"{count_of(servers, 'server')}, {count_of(places, 'waiting place')}"
        blocked = float(run.mean_blocked[j]) / servers
        name, load = (
            _cut(station_label(model, j), _NAME_WIDTH),
            f"{busy:.0%} busy",
        )
        boxes.append(Box(top, name, sizes, busy, blocked, load, j == bottleneck))
        below, onward = top + BOX_HEIGHT, exits[j] if j == last else chances[j][j + 1]
        if onward:
            share = show_share(onward) * (onward < 1)
            label = f"{share} leave".strip() if j == last else share
            arrows.append(
                Arrow(f"M{middle} {below}v{_PITCH - BOX_HEIGHT - 2}", label, middle + 8, below + 19)
            )
        if j < last and exits[j]:
            x = LEFT + BOX_WIDTH - 14
            arrows.append(
                Arrow(f"M{x} {below}v16", f"{show_share(exits[j])} leave", x - 7, below + 15, "end")
            )
    others = [
        (chance, j, k)
        for j, row in enumerate(chances)
        for k, chance in enumerate(row)
        if chance and k != j + 1
    ]
    sides = [sorted((r for r in others if (r[2] > r[1]) == side), reverse=True) for side in (0, 1)]
    for side in sides:
        shown = sorted(side[:_MOST_ARCS], key=lambda route: abs(route[1] - route[2]))
        arrows += [_arc(lane, *route) for lane, route in enumerate(shown)]
    left_out = sum(len(side[_MOST_ARCS:]) for side in sides)
    return Drawing(_TOP + _PITCH * model.stations + 2, boxes, arrows, left_out)


def _arc(lane: int, chance: float, j: int, k: int) -> Arrow:
    """A route that skips ahead goes on the right, and one that goes back on the left."""
    side = 1 if k > j else -1
    edge, reach = LEFT + BOX_WIDTH * (k > j), side * (16 + _LANE * lane)
    start = _TOP + _PITCH * j + (BOX_HEIGHT - 6 - 14 * lane if k == j else 14 + 14 * lane)
    end = _TOP + _PITCH * k + (BOX_HEIGHT - 34 if k == j else 8 + 5 * lane)
    path = f"M{edge} {start}h{reach}V{end}H{edge + 2 * side}"
    y = start + 12 if k <= j else start - 4
    return Arrow(path, show_share(chance), edge + 3 * side, y, "start" if k > j else "end")


def _cut(text: str, room: float) -> str:
    """SVG neither wraps nor cuts text. So each letter counts by about its width."""
    for length, letter in enumerate(text):
        is_wide = letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF"
        room -= 1.8 if is_wide else 0.55 if letter in " .,'fijlrt" else 1 + 0.3 * letter.isupper()
        if room < 0:
            return f"{text[: length - 1]}\u2026"
    return text
