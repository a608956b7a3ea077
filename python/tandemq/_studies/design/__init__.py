"""The best places, servers and speeds for a line, with its prices chosen anew for each.

`options` reads what the user allows into a `space` of designs. `search` climbs to a good design,
and then rules out the others: by the `ceiling` that their capacity sets, by `concavity` where that
holds, and otherwise by a `trial`. The `runner` hands trials to the studies' workers and store.
"""
