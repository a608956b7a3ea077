"""The best places, servers and speeds for a line, with its prices chosen anew for each.

`space` reads what the user allows into a set of designs. `search` climbs to a good design, and
then rules out the others: by the `bounds` that their capacity sets or that concavity gives, and
otherwise by a `trial`. `climb` searches by simulation instead, and `check` uses it where the
search ranked stand-ins.
"""
