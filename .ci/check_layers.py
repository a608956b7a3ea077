"""Check that each folder of the C++ core includes only those that it may."""

import re
import sys
from pathlib import Path

CORE = Path(__file__).parents[1] / "cpp" / "tandemq"
SOLVERS = ["base", "kernels", "linalg", "chain", "stencil", "multigrid", "mdp", "periodic"]
# Each may include itself and those before it. No solver sees a model, and a model sees no solver.
ALLOWED = {folder: SOLVERS[: place + 1] for place, folder in enumerate(SOLVERS)}
ALLOWED["model"] = ["base", "chain", "model"]
ALLOWED["series"] = ["base", "kernels", "series"]


def faults() -> list[str]:
    found = []
    for path in sorted(CORE.rglob("*.?pp")):
        folder = path.relative_to(CORE).parts[0]
        for header in re.findall(
            r'^\s*#\s*include\s*["<]((?:tandemq|\.\.)/.*)[">]', path.read_text(), re.M
        ):
            if not any(header.startswith(f"tandemq/{name}/") for name in ALLOWED.get(folder, ())):
                found.append(f"{path.relative_to(CORE)} may not include {header}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
