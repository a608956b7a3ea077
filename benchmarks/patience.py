"""How long a peer may run. The rule keeps a full run short without flattering tandemq."""

from benchmarks import instances as lines
from benchmarks.names import PEERS, RIVALS
from benchmarks.targets import fastest_peer

# Seconds for a solver that is meant to finish, and for one that is known to be far behind.
AMPLE, BRIEF = 200, 2
# A cap also covers the reading of an exported generator, which is not timed.
MARGIN = 1.05
# On a controlled chain a peer gets this many times tandemq's time, which settles a target of 20.
CHAIN_MULTIPLE = 30
# The lines on which even the fastest peer is stopped, far beyond any time that a target needs.
LIMITS = {
    **{line.name: 12 for line in lines.LONG},
    **{line.name: 45 for line in lines.NETWORKS},
    "falling": 20,
    "stiff": 20,
}


def cap_for(case, part, patient=False):
    """The case's own cap, but no close rival is stopped before the fastest peer so far.

    With `patient` that holds for every peer, and the limits are lifted.
    """
    if isinstance(case.instance, lines.Controlled) and case.label in PEERS:
        if best := fastest_peer(part):
            return MARGIN * best.seconds
        return AMPLE if patient else CHAIN_MULTIPLE * part.find("tandemq").seconds
    if case.label not in (PEERS if patient else RIVALS):
        return case.cap
    name = case.instance.name
    if best := fastest_peer(part.only(name)):
        return max(case.cap, MARGIN * best.seconds)
    return max(case.cap, AMPLE if patient else LIMITS.get(name, AMPLE))
