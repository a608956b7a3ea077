"""Print what the arguments require, one a line. Each is "build", "package" or an extra's name.

pip can only install these together with the package, and the checks need not wait for its build.
"""

import sys
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
GROUPS = {
    "build": SETTINGS["build-system"]["requires"],
    "package": SETTINGS["project"]["dependencies"],
    **SETTINGS["project"]["optional-dependencies"],
}


def required_by(extras: Iterable[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in GROUPS[extra.strip()]:
            if requirement.startswith("tandemq["):
                yield from required_by(requirement.removeprefix("tandemq[")[:-1].split(","))
            else:
                yield requirement


if __name__ == "__main__":
    print(*required_by(sys.argv[1:]), sep="\n")
