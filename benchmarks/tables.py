"""The results as Markdown tables."""

import math
import statistics

from benchmarks import instances as lines
from benchmarks.names import METHODS, PEERS
from benchmarks.targets import bytes_a_state, fastest_peer, in_turns, lead, ratio, turns_of

COMPARED = {line.name for line in lines.COMPARED}


def table(header, rows):
    """Empty if there are no rows."""
    rows = list(rows)
    every = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in every)


def number(value):
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def two_digits(figure, at_least=False, limits=()):
    """A ratio, as exactly as one run tells it. A bound from below is rounded down.

    More digits are shown where two would put it on a limit that it is not on, or across one.
    """
    if not figure:
        return "" if figure is None else "0"
    for digits in range(2, 7):
        places = digits - 1 - math.floor(math.log10(abs(figure)))
        shown = (math.floor if at_least else round)(round(figure * 10**places, 9)) / 10**places
        if all((shown - limit) * (figure - limit) > 0 or figure == limit for limit in limits):
            break
    places -= shown >= 10 ** (digits - places)  # 9.96 has become 10
    return f"{'over ' * at_least}{shown:,.{max(places, 0)}f}"


def time_of(record):
    if record is None:
        return "not run"
    if record.status == "capped":
        return f"over {record.cap:.3g} s"
    if not record.done:
        return record.status
    seconds = record.seconds
    return f"{number(seconds * 1000)} ms" if seconds < 0.9995 else f"{number(seconds)} s"


def memory_of(record):
    if not (record and record.done):
        return ""
    size = record.added / 2**20
    return f"{number(size)} MiB" if size < 1024 else f"{number(size / 1024)} GiB"


def target_table(targets):
    def row(target):
        limits = [
            f"{word} {limit:g}"
            for word, limit in [("at least", target.low), ("at most", target.high)]
            if limit is not None
        ]
        figure = "not measured"
        if target.figure is not None:
            bounds = [limit for limit in (target.low, target.high) if limit is not None]
            shown = two_digits(target.figure, target.at_least, bounds)
            is_ratio = target.unit in ("times", "solves")
            figure = f"{shown if is_ratio else number(target.figure)} {target.unit}"
        verdict = {True: "yes", False: "**no**", None: "unknown"}[target.met]
        return target.what, ", ".join(limits), figure, verdict

    return table(["what", "target", "measured", "met"], map(row, targets))


def contests(parts):
    return [(line, parts[line.name]) for line in lines.COMPARED if line.name in parts]


def had_their_time(part):
    """The peers that ran to the end, or were stopped no sooner than the fastest finished."""
    best = fastest_peer(part)
    return {
        run.label
        for run in part.records
        if run.label in PEERS
        if run.done or (best and run.status == "capped" and run.cap >= best.seconds)
    }


def headlines(parts):
    """The few figures that the README shows."""

    def row(line, part):
        peer = fastest_peer(part)
        theirs = f"{time_of(peer)} ({peer.label})" if peer else "none finished"
        shape = f"{len(line.buffers)} stations, buffers of {line.buffers[0]}"
        ours = time_of(part.find("tandemq"))
        return shape, f"{line.states:,}", ours, theirs, two_digits(**lead(part))

    shown = [(line, part) for line, part in contests(parts) if line in lines.HEADLINES]
    claimed = [peer for peer in PEERS if all(peer in had_their_time(part) for _, part in shown)]
    sentences = [f"The peers here are {' and '.join(claimed)}."] if shown and claimed else []
    sentences += [
        f"A line of {run.states:,} states takes {time_of(run)} and {memory_of(run)} "
        f"on {run.threads} cores."
        for run in records_of(parts, "largest")
        if run.done and run.instance == lines.CUBE_462.name
    ]
    header = ["line", "states", "tandemq", "fastest peer", "ratio"]
    return "\n\n".join([table(header, (row(*contest) for contest in shown)), *sentences])


def time_with_setting(record):
    is_tuned = record and record.done and record.label == "PETSc"
    return time_of(record) + (f" ({record.settings['preconditioner']})" if is_tuned else "")


def peer_times(parts):
    def cell(part, label):
        record = part.find(label)
        text = time_with_setting(record)
        return f"**{text}**" if record and record is fastest_peer(part) else text

    def row(line, part):
        cells = (cell(part, label) for label in labels)
        return line.name, f"{line.states:,}", *cells, two_digits(**lead(part))

    labels = ["tandemq", *PEERS]
    return table(["instance", "states", *labels, "ratio"], (row(*pair) for pair in contests(parts)))


def networks(parts):
    def row(instance):
        part = parts["networks"].only(instance)
        ours, seen, petsc = map(part.find, ["tandemq", "price list", "PETSc"])
        size = number(bytes_a_state(ours)) if ours.done else ""
        others = time_of(seen) if seen else "", time_with_setting(petsc) if petsc else ""
        return instance, f"{ours.states:,}", time_of(ours), size, *others, two_digits(**lead(part))

    header = ["instance", "states", "time", "bytes a state", "not seeing phases", "PETSc", "ratio"]
    solved = [
        record.instance
        for record in records_of(parts, "networks")
        if record.label == "tandemq" and record.instance not in COMPARED
    ]
    return table(header, map(row, solved))


def chains(parts):
    def row(name):
        runs, figures = parts["chains"].only(name).records, turns_of(parts["chains"], name)
        if not figures:
            return name, f"{runs[0].states:,}", "did not always finish", "", ""
        middle = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
        low, median, high = map(two_digits, (figures[0], statistics.median(figures), figures[-1]))
        cells = time_of(middle), f"{median} ({low} to {high})", number(bytes_a_state(middle))
        return name, f"{middle.states:,}", *cells

    run = {record.instance for record in records_of(parts, "chains")}
    header = ["chain", "states", "time", "time a state against the cube", "bytes a state"]
    return table(header, (row(chain.name) for chain in lines.CHAINS if chain.name in run))


def chain_family(parts):
    if "chain-family" not in parts:
        return ""
    # A chain that failed counts as the worst.
    pairs = sorted(in_turns(parts["chain-family"]), key=lambda p: p[1]["figure"] or math.inf)
    places = {"the median": len(pairs) // 2, "nine in ten": len(pairs) * 9 // 10, "the worst": -1}
    rows = (
        [what, run.instance, f"{run.states:,}", time_of(run), two_digits(**found)]
        for what, place in places.items()
        for run, found in [pairs[place]]
    )
    solved = f"{sum(run.done for run, _ in pairs)} of {len(pairs)} solved"
    return table([solved, "chain", "states", "time", "time a state against the cube"], rows)


def chain_peers(parts):
    def row(name):
        cells = (time_with_setting(parts[name].find(label)) for label in labels)
        return name, *cells, two_digits(**lead(parts[name]))

    labels = ["tandemq", "PETSc", "mdpsolver"]
    names = [chain.name for chain in lines.CHAINS if chain.name in parts]
    return table(["chain", *labels, "ratio"], map(row, names))


def instruction_sets(parts):
    def row(record):
        speed = ratio(parts["instructions"].find("baseline", record.instance), record)
        return record.instance, record.label, two_digits(speed)

    header = ["instance", "instructions", "speed against baseline"]
    return table(header, map(row, records_of(parts, "instructions")))


def peer_memory(parts):
    labels = ["tandemq", *PEERS]
    rows = (
        [line.name, *(memory_of(part.find(label)) for label in labels)]
        for line, part in contests(parts)
    )
    return table(["instance", *labels], rows)


def methods(parts):
    def row(line, part):
        auto = part.find("tandemq")
        records = [part.find(method) for method in METHODS]
        cells = [", ".join(filter(None, [time_of(run), memory_of(run)])) for run in records]
        return line.name, auto.answer.get("method", "") if auto else "", *cells

    header = ["instance", "`auto` ends with", *(f"`{method}`" for method in METHODS)]
    return table(header, (row(*contest) for contest in contests(parts)))


def scaling(parts, *names):
    """Each line of these parts once, but for those whose time stands beside the peers'."""

    def row(record):
        each = number(bytes_a_state(record)) if record.done else ""
        return record.instance, f"{record.states:,}", record.threads, time_of(record), each

    shown = {(line.name, 1) for line, _ in contests(parts)}
    unique = {}
    for name in names:
        for record in records_of(parts, name):
            unique.setdefault((record.instance, record.threads), record)
    rows = (row(record) for key, record in unique.items() if key not in shown)
    return table(["instance", "states", "threads", "time", "bytes a state"], rows)


def kernel(parts):
    def speed(record):
        return record.answer["bytes"] / record.seconds / 1e9

    def row(record):
        memory = parts["kernel"].find("bandwidth", threads=record.threads)
        cells = [record.status, "", "", ""]
        if record.done:
            cells[:2] = number(record.seconds * 1e9 / record.states), number(speed(record))
        if record.done and memory and memory.done:
            cells[2:] = number(speed(memory)), f"{speed(record) / speed(memory):.0%}"
        return record.instance, record.settings["instruction_set"], record.threads, *cells

    header = ["instance", "instructions", "threads", "ns a state", "GB/s", "memory's GB/s", "share"]
    sweeps = [record for record in records_of(parts, "kernel") if record.label == "sweep"]
    return table(header, map(row, sweeps))


def simulation(parts):
    def row(record):
        if not record.done:
            return record.label, "", time_of(record), ""
        served = record.answer["served"]
        return record.label, f"{served:,.0f}", time_of(record), number(served / record.seconds)

    header = ["simulator", "customers served", "time", "customers a second"]
    return table(header, map(row, records_of(parts, "simulation")))


def studies(parts):
    def row(record):
        how = {"a tenth": "one worker", "bare loop": "a plain loop over `compare`"}
        return how.get(record.label, record.label), f"{record.settings['cases']:,}", time_of(record)

    return table(["run by", "cases", "time"], map(row, records_of(parts, "studies")))


def design(parts):
    def row(record):
        how = {
            "bare loop": "a plain loop over `evaluate`",
            "sample of solves": "`solve` of a sample of the designs",
        }
        counts = (record.answer.get(name) if record.done else None for name in ("designs", "tried"))
        cells = ["" if count is None else f"{count:,}" for count in counts]
        return how.get(record.label, f"`{record.label}`"), record.instance, *cells, time_of(record)

    header = ["case", "instance", "designs", "solves begun", "time"]
    searches = [
        record
        for record in records_of(parts, "design")
        if record.label not in ("tandemq", "sensitivity")  # the targets give their ratio
    ]
    return table(header, map(row, searches))


def runs(parts):
    by_run = {}
    for name, part in parts.items():
        run = part.run["date"][:16].replace("T", " "), part.run["commit"], part.run["hardware"]
        by_run.setdefault(run, []).append(name)
    rows = ([*run, ", ".join(names)] for run, names in sorted(by_run.items()))
    return table(["run (UTC)", "commit", "hardware", "parts"], rows)


def versions(parts):
    found = {
        f"{record.label} {record.version}"
        for part in parts.values()
        for record in part.records
        if record.label in ("tandemq", "Ciw", *PEERS) and record.version
    }
    return f"Versions: {'; '.join(sorted(found))}."


def records_of(parts, name):
    return parts[name].records if name in parts else []
