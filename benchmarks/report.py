"""Turn the kept results into tables and a plot: `python -m benchmarks.report [--full]`.

The full form's go between the two marks in docs/benchmarks.md, whose other text is left alone.
The quick form's go beside its results.
"""

import argparse
import sys
from pathlib import Path

from benchmarks import plot, results, tables
from benchmarks.targets import targets

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
START = "<!-- From here to the next mark, the page is written by `make bench-report`. -->"
END = "<!-- The end of what `make bench-report` writes. -->"


def render(parts, goals, image):
    sections = {
        "Targets": tables.target_table(goals),
        "Curves": f"![Each solver's time, and tandemq's by states, stations and threads]({image})",
        "Time against the peers": tables.peer_times(parts),
        "Peak memory against the peers": tables.peer_memory(parts),
        "Each of tandemq's methods": tables.methods(parts),
        "States, stations, threads and shapes": tables.scaling(parts),
        "One sweep": tables.kernel(parts),
        "Analyses, real lines, simulation and studies": tables.others(parts),
        "Hardware and versions": f"{tables.runs(parts)}\n\n{tables.versions(parts)}",
    }
    return "\n\n".join(f"## {title}\n\n{body}" for title, body in sections.items() if body)


def write(parts, goals, page):
    text = page.read_text(encoding="utf-8") if page.exists() else START + END
    if START not in text or END not in text:
        raise ValueError(f"{page} has lost one of its marks:\n{START}\n{END}")
    image = page.with_suffix(".png")
    plot.save(parts, image)
    body = render(parts, goals, image.name)
    before, after = text.partition(START)[0], text.partition(END)[2]
    page.write_text(f"{before}{START}\n\n{body}\n\n{END}{after}", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="report the full form's results")
    full = parser.parse_args().full
    folder = results.FULL if full else results.QUICK
    parts = results.load(folder)
    if not parts:
        sys.exit(f"{folder} has no results: run make {'bench-full' if full else 'bench'}")
    goals = [goal for goal in targets(parts) if full or goal.figure is not None]
    page = PAGE if full else folder / PAGE.name
    write(parts, goals, page)
    print(tables.target_table(goals))
    if not full:
        print("\nThese lines are small. The targets are set for those of make bench-full.")
    print(f"\nAll tables and the plot: {page}")


if __name__ == "__main__":
    main()
