"""Each target, with its figure. Every ratio is of two records of one part, so of one run."""

import statistics
from dataclasses import dataclass

from benchmarks import instances as lines
from benchmarks.names import PEERS, RIVALS
from benchmarks.results import Part, fastest

# Below this size the interpreter's own allocations would count for more than the states'.
MANY_STATES = 80_000
BYTES = "bytes a state"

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
    # A solver was stopped, so the true figure is higher.
    at_least: bool = False

    @property
    def met(self):
        """True, False, or None if the run does not tell."""
        if self.figure is None:
            return None
        if self.low is not None and self.figure < self.low:
            return None if self.at_least else False
        if self.high is not None and self.figure <= self.high:
            return None if self.at_least else True
        return self.high is None


def ratio(top, bottom):
    return top.seconds / bottom.seconds if top and bottom and top.done and bottom.done else None


def fastest_peer(part):
    return fastest(record for record in part.records if record.label in PEERS)


def multiple(top, bottom, *, each_state=False):
    """The fields of a `Target` for one time over another. The first may have been stopped."""
    if not (top and bottom and bottom.done and top.status in ("done", "capped")):
        return {"figure": None}
    figure = (top.seconds if top.done else top.cap) / bottom.seconds
    scale = bottom.states / top.states if each_state else 1
    return {"figure": figure * scale, "at_least": not top.done}


def lead(part):
    """The same for the fastest peer over tandemq, or else for the rival that was stopped first."""
    stopped = [run for run in part.records if run.label in RIVALS and run.status == "capped"]
    peer = fastest_peer(part) or min(stopped, key=lambda run: run.cap, default=None)
    return multiple(peer, part.find("tandemq"))


def against_the_cube(part, name):
    """The same for a line's time a state over that of the cube, which is its part's first case."""
    cube = part.records[0] if part.records else None
    return multiple(part.find("tandemq", name), cube, each_state=True)


def bytes_a_state(record, less=0):
    return record.added / record.states - less if record and record.done else None


def against_peers(part):
    highest = {"cube-100": 120, "four-30": 80, "cube-50": 50}
    for instances, low in [(lines.MILLION, 30), (lines.SMALL, 12), ([lines.PAPER], 1)]:
        for name in (instance.name for instance in instances):
            what = f"speed against the fastest peer, {name}"
            yield Target(what, low=highest.get(name, low), **lead(part(name)))
    scipy, ours = map(part("cube-100").find, ["SciPy with pyamg", "tandemq"])
    yield Target("speed against SciPy with pyamg, cube-100", low=20, **multiple(scipy, ours))


def extremes(part):
    first, longer, longest = lines.LONG_FIRST, lines.LONGER_FIRST, lines.LONGEST_FIRST
    for line in lines.EXTREMES:
        if line not in (first, longest):
            high = 3 if line in (lines.LONG_PAIR, lines.COSTLY_PAIR) else 4
            what = f"time a state against the cube, {line.name}"
            yield Target(what, high=high, **against_the_cube(part, line.name))
    for long, short in [(longer, first), (longest, longer)]:
        runs = part.find("tandemq", long.name), part.find("tandemq", short.name)
        what = f"time a state, {long.name} against {short.name}"
        yield Target(what, high=1.5, **multiple(*runs, each_state=True))


def networks(part):
    for name in (network.name for network in lines.NETWORKS):
        ours = part.find("tandemq", name)
        what = f"time a state against the cube, {name}"
        yield Target(what, high=4, **against_the_cube(part, name))
        yield Target(f"peak memory, {name}", bytes_a_state(ours), high=80, unit=BYTES)
        yield Target(f"speed against PETSc, {name}", low=30, **lead(part.only(name)))
        if name in lines.WITH_PHASES:
            cost = ratio(part.find("price list", name), ours)
            yield Target(f"prices over what is seen, {name}", cost, high=10, unit="solves")


def in_turns(part):
    """Each chain's record, with its time a state over that of the cube which ran last before it."""
    cube = None
    for record in part.records:
        if record.instance.startswith("cube"):
            cube = record
        else:
            yield record, multiple(record, cube, each_state=True)


def turns_of(part, name):
    """Those figures for one chain, in rising order, or none unless it always finished."""
    pairs = [(run, found["figure"]) for run, found in in_turns(part) if run.instance == name]
    return sorted(f for _, f in pairs) if all(run.done and f for run, f in pairs) else []


def chains(part):
    for name in (chain.name for chain in lines.CHAINS):
        figures, is_hard = turns_of(part("chains"), name), name == "criss-cross"
        median = statistics.median(figures) if figures else None
        yield Target(f"time a state against the cube, {name}", median, high=25 if is_hard else 6)
        if not is_hard:
            size = bytes_a_state(part("chains").find("tandemq", name))
            yield Target(f"peak memory, {name}", size, high=100, unit=BYTES)
        yield Target(f"speed against the fastest peer, {name}", low=20, **lead(part(name)))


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
    def worst(what, runs, high, less=0):
        run = max(runs, key=bytes_a_state, default=None)
        what = f"peak memory, {what}" + (f", at worst: {run.instance}" if run else "")
        return Target(what, bytes_a_state(run, less), high=high, unit=BYTES)

    def labelled(label):
        return [
            record
            for name, part in parts.items()
            if name not in ("networks", "chains", "chain-family", *(c.name for c in lines.CHAINS))
            for record in part.records
            if record.label == label and record.done
            if record.stations >= 3 and record.states >= MANY_STATES
        ]

    solves = labelled("tandemq")
    yield worst("`solve` of a cube", [run for run in solves if run.instance.startswith("cube")], 40)
    yield worst("`solve` of three stations or more", solves, 64)
    yield worst(ANALYSES["evaluate-price"], labelled("evaluate-price"), 64)
    # The policy is the caller's own array, of 8 bytes a state.
    yield worst(ANALYSES["evaluate-policy"], labelled("evaluate-policy"), 64, less=8)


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


def design(part):
    saturated, five = lines.SATURATED.name, lines.FIVE_PRICED.name
    lead = multiple(part.find("bare loop", saturated), part.find("design", saturated))
    yield Target(f"speed of `design` against a bare loop, {saturated}", low=20, **lead)
    search, sample = part.find("design", five), part.find("sample of solves", five)
    cost = ratio(search, sample)
    cost = cost and cost * sample.answer["designs"]
    yield Target(f"`design`, {five}", cost, high=500, unit="solves")
    names = [name for name in part.instances if name not in (saturated, five)]
    for name in names or [lines.CUBE_100.name]:
        cost = ratio(part.find("sensitivity", name), part.find("tandemq", name))
        yield Target(f"`sensitivity`, {name}", cost, high=3, unit="solves")


def targets(parts):
    def part(name):
        return parts.get(name, Part())

    most_solves = {"evaluate-price": 2, "evaluate-policy": 2, "compare": 5, "interval": 3}
    analyses = [(label, what, most_solves[label]) for label, what in ANALYSES.items()]
    features = [(label, label, 3) for label in lines.with_features(lines.CUBE_100)]
    return [
        *against_peers(part),
        *scaling(part("size"), part("largest")),
        *extremes(part("extremes")),
        *networks(part("networks")),
        *chains(part),
        *memory(parts),
        *against_a_solve(part("analyses"), analyses),
        *against_a_solve(part("features"), features),
        simulation(part("simulation")),
        *studies(part("studies")),
        *design(part("design")),
    ]
