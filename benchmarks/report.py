"""Turn the kept results into tables and a plot: `python -m benchmarks.report [--full]`.

The full form's go between the two marks in each of three pages, whose other text is left alone:
what a user can expect in the manual, the headlines in the README, and our targets and the finer
tables in this folder's README. The quick form's go under the same names in its results' folder.
"""

import argparse
import sys
from pathlib import Path

from benchmarks import plot, results, tables
from benchmarks.targets import targets

ROOT = Path(__file__).parents[1]
IMAGE = Path("docs", "benchmarks.png")
START = "<!-- From here to the next mark, the page is written by `make bench-report`. -->"
END = "<!-- The end of what `make bench-report` writes. -->"


def sections(*triples):
    """Markdown from headings, introductions and tables. A section with no table is left out."""
    return "\n\n".join("\n\n".join(filter(None, triple)) for triple in triples if triple[-1])


def manual(parts):
    curves = "Each solver's time, and tandemq's by states, stations and threads"
    return sections(
        ("## Against the peers", f"![{curves}]({IMAGE.name})", tables.peer_times(parts)),
        (
            "## Other sizes and shapes",
            "",
            tables.scaling(parts, "size", "largest", "stations", "shapes", "extremes"),
        ),
        (
            "## Real stations and networks",
            "The time is that of `solve(model, sees_phases=True)`, and the ratio is PETSc's time "
            "over it.\nWithout that option, `solve` goes on to prices that do not see the phases.",
            tables.networks(parts),
        ),
        (
            "## Controlled chains",
            "Each chain runs in turns with cube-100. The figure is the median of the turns, with "
            "their range.\n[The method](#chains-and-their-peers) is below.",
            tables.chains(parts),
        ),
        ("", "These are of the family drawn at random.", tables.chain_family(parts)),
        ("", "These times are from a run of their own, with the peers.", tables.chain_peers(parts)),
        ("## Simulation", "Ciw is a general simulator of queues.", tables.simulation(parts)),
    )


def contributors(parts, goals):
    return sections(
        ("## Targets", "", tables.target_table(goals)),
        ("## Peak memory against the peers", "", tables.peer_memory(parts)),
        ("## Each of tandemq's methods", "", tables.methods(parts)),
        (
            "## Instruction sets",
            "A whole solve, with each set that `TANDEMQ_INSTRUCTION_SET` can choose here.",
            tables.instruction_sets(parts),
        ),
        ("## One sweep", "", tables.kernel(parts)),
        ("## Studies", "", tables.studies(parts)),
        (
            "## Designs",
            "Each search ends with a proof, and runs in one process.",
            tables.design(parts),
        ),
        ("## Hardware and versions", tables.versions(parts), tables.runs(parts)),
    )


def render(parts, goals):
    """The text for each page, by its path from the top of the repository."""
    return {
        "README.md": tables.headlines(parts),
        "docs/benchmarks.md": manual(parts),
        "benchmarks/README.md": contributors(parts, goals),
    }


def filled(page, body):
    """The page's text with `body` between its marks."""
    text = page.read_text(encoding="utf-8") if page.exists() else START + END
    if START not in text or END not in text:
        raise ValueError(f"{page} has lost one of its marks:\n{START}\n{END}")
    return f"{text.partition(START)[0]}{START}\n\n{body}\n\n{END}{text.partition(END)[2]}"


def write(parts, goals, root):
    # Every page is filled before any is written, so a lost mark leaves them all as they were.
    texts = {root / name: filled(root / name, body) for name, body in render(parts, goals).items()}
    for page, text in texts.items():
        page.parent.mkdir(exist_ok=True)
        page.write_text(text, encoding="utf-8")
    plot.save(parts, root / IMAGE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="report the full form's results")
    full = parser.parse_args().full
    folder = results.FULL if full else results.QUICK
    parts = results.load(folder)
    if not parts:
        sys.exit(f"{folder} has no results: run make {'bench-full' if full else 'bench'}")
    goals = [goal for goal in targets(parts) if full or goal.figure is not None]
    root = ROOT if full else folder
    write(parts, goals, root)
    print(tables.target_table(goals))
    if not full:
        print("\nThese lines are small. The targets are set for those of make bench-full.")
    print(f"\nThe other tables and the plot: {root / IMAGE.with_suffix('.md')}")


if __name__ == "__main__":
    main()
