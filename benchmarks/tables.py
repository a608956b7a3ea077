"""The results as Markdown tables."""

from benchmarks import instances as lines
from benchmarks.names import METHODS, PEERS
from benchmarks.targets import fastest_peer


def table(header, rows):
    """Empty if there are no rows."""
    rows = list(rows)
    every = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in every)


def number(value):
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def time_of(record):
    if record is None:
        return "not run"
    if record.status == "capped":
        return f"over {record.cap:.0f} s"
    if not record.done:
        return record.status
    seconds = record.seconds
    return f"{number(seconds * 1000)} ms" if seconds < 0.9995 else f"{number(seconds)} s"


def memory_of(record):
    return f"{number(record.added / 2**20)} MiB" if record and record.done else ""


def target_table(targets):
    def row(target):
        limits = [
            f"{word} {limit:g}"
            for word, limit in [("at least", target.low), ("at most", target.high)]
            if limit is not None
        ]
        figure = "not measured"
        if target.figure is not None:
            figure = f"{'over ' * target.at_least}{number(target.figure)} {target.unit}"
        verdict = {True: "yes", False: "**no**", None: "unknown"}[target.met]
        return target.what, ", ".join(limits), figure, verdict

    return table(["what", "target", "measured", "met"], map(row, targets))


def contests(parts):
    return [(line, parts[line.name]) for line in lines.COMPARED if line.name in parts]


def peer_times(parts):
    def cell(part, label):
        record = part.find(label)
        text = time_of(record)
        if label == "PETSc" and record and record.done:
            text += f" ({record.settings['preconditioner']})"
        return f"**{text}**" if record and record is fastest_peer(part) else text

    labels = ["tandemq", *PEERS]
    rows = (
        [line.name, f"{line.states:,}", *(cell(part, label) for label in labels)]
        for line, part in contests(parts)
    )
    return table(["instance", "states", *labels], rows)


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


def scaling(parts):
    def row(record):
        cells = ["", ""]
        if record.done:
            cells = [number(size / record.states) for size in (record.seconds * 1e9, record.added)]
        shape = record.instance, record.stations, f"{record.states:,}", record.threads
        return *shape, time_of(record), *cells

    unique = {}
    for name in ("size", "largest", "stations", "shapes"):
        for record in records_of(parts, name):
            unique.setdefault((record.instance, record.threads), record)
    header = ["instance", "stations", "states", "threads", "time", "ns a state", "bytes a state"]
    return table(header, map(row, unique.values()))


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


def others(parts):
    def row(record):
        work = ""
        if "served" in record.answer:
            work = f"{record.answer['served']:,.0f} customers served"
        elif "cases" in record.settings:
            work = f"{record.settings['cases']:,} cases"
        return record.label, record.instance, work, time_of(record)

    names = ("analyses", "features", "simulation", "studies")
    rows = ([name, *row(record)] for name in names for record in records_of(parts, name))
    return table(["part", "case", "instance", "work", "time"], rows)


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
