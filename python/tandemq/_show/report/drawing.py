"""Where the boxes and arrows of a line's drawing go. It runs downwards, to suit a narrow screen."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

from ..._base.digits import count_of, show_figure, show_share
from ..._model.features import exit_chances, is_saturated, routes
from ..._model.labels import per_time, station_labels
from ..._model.room import UNLIMITED
from .choices import Run

WIDTH, LEFT, BOX_WIDTH, LINE_HEIGHT = 360, 62, 236, 17
MOST_BOXES = 10  # A longer line gets a table of its loads.
_TOP, _BOX_HEIGHT, _GAP, _LANE = 48, 70, 34, 13
_NAME_WIDTH, _NAME_LINES = 21, 3  # The width is in ordinary letters.
_MOST_ARCS = 4  # on each side


class Box(NamedTuple):
    top: float
    name: list[str]  # its lines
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
    box_height: float
    boxes: list[Box]
    arrows: list[Arrow]
    left_out: int  # routes


def draw_line(run: Run, bottleneck: int | None) -> Drawing:
    model, middle = run.model, LEFT + BOX_WIDTH / 2
    chances, exits, last = routes(model), exit_chances(model), model.stations - 1
    flow = f"{show_figure(run.throughput, 3)} jobs {per_time(model)}"
    label = _wrap(f"{flow}: never short of work" if is_saturated(model) else flow, 50, 1)[0]
    names = [_wrap(name, _NAME_WIDTH, _NAME_LINES) for name in station_labels(model)]
    height = _BOX_HEIGHT + LINE_HEIGHT * (max(map(len, names)) - 1)
    arrows = [Arrow(f"M{middle} 20V{_TOP - 2}", label, middle, 13, "middle")]
    boxes = []
    for j, (servers, places) in enumerate(zip(model.servers, model.buffers, strict=True)):
        top, busy = _TOP + (height + _GAP) * j, float(run.utilization[j])
        if servers == UNLIMITED:
            sizes, blocked = "a delay, for any number of jobs", 0.0
            load = f"{show_figure(float(run.mean_jobs[j]), 2)} jobs"
        else:
            room = "unlimited room" if places == UNLIMITED else count_of(places, "waiting place")
            sizes, load = f"{count_of(servers, 'server')}, {room}", f"{busy:.0%} busy"
            blocked = float(run.mean_blocked[j]) / servers
        boxes.append(Box(top, names[j], sizes, busy, blocked, load, j == bottleneck))
        below, onward = top + height, exits[j] if j == last else chances[j][j + 1]
        if onward:
            share = show_share(onward) if onward < 1 else ""
            label = f"{share} leave".strip() if j == last else share
            arrows.append(Arrow(f"M{middle} {below}v{_GAP - 2}", label, middle + 8, below + 19))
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
        arrows += [_arc(height, lane, *route) for lane, route in enumerate(shown)]
    left_out = sum(len(side[_MOST_ARCS:]) for side in sides)
    return Drawing(_TOP + (height + _GAP) * model.stations + 2, height, boxes, arrows, left_out)


def _arc(height: float, lane: int, chance: float, j: int, k: int) -> Arrow:
    """A route that skips ahead goes on the right, and one that goes back on the left."""
    side = 1 if k > j else -1
    edge, reach = LEFT + BOX_WIDTH * (k > j), side * (16 + _LANE * lane)
    start = _TOP + (height + _GAP) * j + (height - 6 - 14 * lane if k == j else 14 + 14 * lane)
    end = _TOP + (height + _GAP) * k + (height - 34 if k == j else 8 + 5 * lane)
    path = f"M{edge} {start}h{reach}V{end}H{edge + 2 * side}"
    y = start + 12 if k <= j else start - 4
    return Arrow(path, show_share(chance), edge + 3 * side, y, "start" if k > j else "end")


def _wrap(text: str, room: float, most: int) -> list[str]:
    """Break a text between its words, since SVG does not. What does not fit ends in an ellipsis."""
    lines: list[str] = []
    while (fits := _fitting(text, room)) < len(text):
        space = text.rfind(" ", 0, fits + 1)
        if len(lines) + 1 == most:
            return [*lines, f"{text[: space if 0 < space < fits else fits - 1]}\u2026"]
        end = space if space > 0 else fits  # only a word that is longer than a line is broken
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text]


def _fitting(text: str, room: float) -> int:
    """Return how many letters fit, with each counted by about its width."""
    for length, letter in enumerate(text):
        is_wide = letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF"
        room -= 1.8 if is_wide else 0.55 if letter in " .,'fijlrt" else 1 + 0.3 * letter.isupper()
        if room < 0:
            return length
    return len(text)
