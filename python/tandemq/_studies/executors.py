"""Any `concurrent.futures` executor as a pool of workers."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import partial

from .._model.model import Model
from .dispatch import Batch, Reply
from .store import Outcome
from .work import Options, explain, run_batch

_WORKERS_IF_UNKNOWN = 64


class ExecutorPool:
    """Use it in a `with`, which cancels what has not begun and leaves the executor open."""

    def __init__(
        self, models: Sequence[Model], options: Options, workers: int | None, executor: Executor
    ) -> None:
        self._models = models
        self._options = options
        self._workers = workers
        self._executor = executor
        self._futures: dict[Future[list[Outcome]], Batch] = {}

    def __enter__(self) -> ExecutorPool:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._futures:
            future.cancel()

    @property
    def slots(self) -> int:
        """Two a worker, so that its next batch is there when it ends one."""
        # The standard executors, mpi4py's and loky's all keep their size under this name.
        size = getattr(self._executor, "_max_workers", None)
        return 2 * (self._workers or size or _WORKERS_IF_UNKNOWN)

    def submit(self, batch: Batch) -> None:
        models = [self._models[case.row] for case in batch.cases]
        # Bound beforehand, since Dask searches a task's arguments for other tasks.
        task = partial(run_batch, models, self._options, batch.memory)
        self._futures[self._executor.submit(task)] = batch

    def collect(self, timeout: float) -> list[Reply]:
        replies = []
        broken = None
        for future in wait(self._futures, timeout, FIRST_COMPLETED).done:
            if future.cancelled():
                broken = BrokenExecutor("their work was cancelled")
            elif isinstance(error := future.exception(), BrokenExecutor):
                broken = error
            elif error is None:
                replies.append(Reply(self._futures.pop(future), future.result()))
            else:
                replies.append(Reply(self._futures.pop(future), [], explain(error)))
        if broken is not None and not replies:  # good replies are stored first
            raise broken
        return replies
