"""A function that makes a chain, for the study in networks.toml."""

import numpy as np

from tandemq.chain import Chain, Event, Option


def criss_cross(arrivals, size=30, last_rate=1.5):
    """Server 1 chooses between two queues, and the jobs of the first go on to a third."""
    a, b, c = np.ogrid[:size, :size, :size]
    return Chain(
        shape=(size, size, size),
        reward=-(a + b + c),
        events=[
            Event((1, 0, 0), arrivals),
            Event((0, 1, 0), arrivals),
            Event((0, 0, -1), last_rate),
        ],
        decisions={
            "server 1": [
                Option([Event((0, -1, 0), 2)], name="serve b"),
                Option([Event((-1, 0, 1), 2)], name="serve a"),
            ]
        },
        axes=("a", "b", "c"),
    )
