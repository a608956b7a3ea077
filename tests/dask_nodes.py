"""A Dask scheduler and its workers, each a process of its own that listens on loopback alone."""

import asyncio
import logging
import multiprocessing
from contextlib import contextmanager

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


@contextmanager
def dask_node(role, scheduler_file, **options):
    """Runs a "Scheduler" or a "Worker", and gives its process once it has started."""
    # All are forked from one server, so that the slow imports happen once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["distributed", "scipy.special", "tandemq._studies.pools"])
    ours, theirs = context.Pipe()
    options |= LOOPBACK | {"scheduler_file": str(scheduler_file)}
    process = context.Process(target=_serve, args=(role, options, theirs))
    with ours, theirs:
        process.start()
        try:
            assert ours.poll(120), f"Dask's {role} did not start"
            yield process
        finally:
            process.kill()
            process.join()


def _serve(role, options, pipe):
    import distributed

    async def serve():
        async with getattr(distributed, role)(**options) as node:
            pipe.send("started")
            await node.finished()

    logging.disable(logging.ERROR)
    asyncio.run(serve())
