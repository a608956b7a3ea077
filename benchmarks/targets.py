"""Each target, with its figure. Every ratio is of two records of one part, so of one run."""

from dataclasses import dataclass

from benchmarks import instances as lines
from benchmarks.names import PEERS
from benchmarks.results import Part, fastest

# Below this size the interpreter's own allocations would count for more than the states'.
MANY_STATES = 80_000

# What each case of the part `analyses` does, by its label.
ANALYSES = {
    "evaluate-price": "`evaluate` of one price",
    "evaluate-policy": "`evaluate` of the best policy",
    "compare": "`compare`",
    "interval": "a price interval",
}


@dataclass(frozen=True)
class Target:
    what: str
    figure: float | None  # None if it could not be measured
    low: float | None = None
    high: float | None = None
    unit: str = "times"
    # The other solver was stopped, so the true figure is higher.
    at_least: bool = False

    @property
    def met(self):
        """True, False, or None if the run does not tell."""
        if self.figure is None:
            return None
        if self.low is not None and self.figure < self.low:
            return None if self.at_least else False
        return self.high is None or self.figure <= self.high


def ratio(top, bottom):
    return top.seconds / bottom.seconds if top and bottom and top.done and bottom.done else None


def fastest_peer(part):
    return fastest(record for record in part.records if record.label in PEERS)


def lead(what, part, peer, low):
    ours = part.find("tandemq")
    if ours and ours.done and peer and peer.status == "capped":
        return Target(what, peer.cap / ours.seconds, low, at_least=True)
    return Target(what, ratio(peer, ours), low)


def against_peers(part):
    for instances, low in [(lines.MILLION, 30), (lines.SMALL, 12), ([lines.PAPER], 1)]:
        for name in (instance.name for instance in instances):
            what = f"speed against the fastest peer, {name}"
            yield lead(what, part(name), fastest_peer(part(name)), low)
    cube = part("cube-100")
    yield lead("speed against SciPy with pyamg, cube-100", cube, cube.find("SciPy with pyamg"), 20)


def scaling(size, largest):
    small, large = size.find("tandemq", "cube-100"), size.find("tandemq", "cube-214")
    two = size.find("tandemq", "cube-214", threads=2)
    yield Target("speed of two threads against one, cube-214", ratio(large, two), 1.6)
    growth = ratio(large, small)
    growth = growth and growth * small.states / large.states
    yield Target("time a state, cube-214 against cube-100", growth, high=2)
    run = fastest(record for record in largest.records if record.instance == lines.CUBE_462.name)
    what = "peak memory for a hundred million states, cube-462"
    yield Target(what, run and run.peak / 2**30, high=8, unit="GiB")


def memory(parts):
    runs = [
        record
        for part in parts.values()
        for record in part.records
        if record.label == "tandemq" and record.done
        if record.stations >= 3 and record.states >= MANY_STATES
    ]
    worst = max(runs, key=lambda record: record.added / record.states, default=None)
    what = "peak memory, three stations or more" + (f", at worst: {worst.instance}" if runs else "")
    return Target(what, worst and worst.added / worst.states, high=64, unit="bytes a state")


def against_a_solve(part, rows):
    for name in part.instances or [lines.CUBE_100.name]:
        for label, what, high in rows:
            cost = ratio(part.find(label, name), part.find("tandemq", name))
            yield Target(f"{what}, {name}", cost, high=high, unit="solves")


def simulation(part):
    ours, ciw = part.find("tandemq"), part.find("Ciw")
    speed = ratio(ciw, ours)
    speed = speed and speed * ours.answer["served"] / ciw.answer["served"]
    return Target("customers a second, `simulate` against Ciw", speed, 100)


def studies(part):
    loop, one, two, tenth = map(part.find, ["bare loop", "one worker", "two workers", "a tenth"])
    yield Target("time of a study on one worker against a bare loop", ratio(one, loop), high=1.5)
    yield Target("speed of a study on two workers against one", ratio(one, two), 1.7)
    yield Target("time of a study with ten times the cases", ratio(one, tenth), 7.5, 12.5)


def targets(parts):
    def part(name):
        return parts.get(name, Part())

    most_solves = {"evaluate-price": 2, "evaluate-policy": 2, "compare": 5, "interval": 3}
    analyses = [(label, what, most_solves[label]) for label, what in ANALYSES.items()]
    features = [(label, label, 3) for label in lines.with_features(lines.CUBE_100)]
    return [
        *against_peers(part),
        *scaling(part("size"), part("largest")),
        memory(parts),
        *against_a_solve(part("analyses"), analyses),
        *against_a_solve(part("features"), features),
        simulation(part("simulation")),
        *studies(part("studies")),
    ]
