"""Running tasks here, on local cores or on a cluster, with results in a fixed order."""

import collections
import concurrent.futures
import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from . import checks

_POLL_SECONDS = 0.2
_SECONDS_WITHOUT_WORKERS = 20


def check_workers(num_workers: int | None, executor: Any) -> None:
    if num_workers is not None:
        checks.whole_number("num_workers", num_workers, 1)
        if executor is not None:
            raise ValueError("num_workers and executor were both given. Choose one.")
    is_usable = hasattr(executor, "submit") and not isinstance(executor, type)
    if executor is not None and not is_usable:
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask Client, not "
            f"{executor!r}."
        )


@contextlib.contextmanager
def results_in_order(
    function: Callable, tasks: Iterable, num_workers: int | None, executor: Any
) -> Iterator[Iterator]:
    """Map ``function`` over ``tasks``. Leaving the block stops what is unfinished."""
    if executor is None and (num_workers or 1) == 1:
        yield map(function, tasks)
        return
    pending = collections.deque[Any]()
    if executor is not None:
        try:
            yield _gather(function, tasks, executor, pending)
        finally:
            for future in pending:
                with contextlib.suppress(Exception):  # a lost cluster cannot be told
                    future.cancel()
        return
    # Unlike multiprocessing, loky never runs the user's script again.
    import loky

    pool = loky.ProcessPoolExecutor(
        num_workers, initializer=_ignore_interrupts, env=_ONE_THREAD
    )
    try:
        yield _gather(function, tasks, pool, pending)
    finally:
        # Nothing is cancelled first: loky then fails to stop its workers.
        pool.shutdown(kill_workers=True)


_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def _ignore_interrupts() -> None:
    """Leave Ctrl-C to the parent, so that workers print no tracebacks."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _gather(
    function: Callable, tasks: Iterable, executor: Any, pending: collections.deque
) -> Iterator:
    cluster = _Cluster(executor) if hasattr(executor, "get_executor") else None
    if cluster:
        executor = executor.get_executor(pure=False)
    tasks = iter(tasks)
    try:
        while True:
            # A short queue bounds the memory of results that finish out of turn.
            width = cluster.num_threads() if cluster else _num_workers(executor)
            for task in itertools.islice(tasks, max(0, 4 * width - len(pending))):
                pending.append(executor.submit(function, task))
            if not pending:
                return
            if concurrent.futures.wait([pending[0]], _POLL_SECONDS).done:
                yield pending.popleft().result()
    except Exception as error:
        broken = concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError
        if isinstance(error, broken) or type(error).__name__ == "KilledWorker":
            raise _dead_worker() from error
        raise


def _num_workers(executor: Any) -> int:
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _dead_worker() -> RuntimeError:
    return RuntimeError(
        "A worker died during the simulation, most often for lack of memory. Use fewer "
        "workers, or run without num_workers and executor to see the cause."
    )


class _Cluster:
    """Watches a Dask cluster, which would wait for ever once its workers are gone."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._num_threads = 0
        self._last_asked = self._last_seen = -float("inf")

    def num_threads(self) -> int:
        now = time.monotonic()
        if now - self._last_asked > 1:
            self._last_asked = now
            if num_threads := sum(self._client.nthreads().values()):
                self._num_threads, self._last_seen = num_threads, now
            elif self._num_threads and now - self._last_seen > _SECONDS_WITHOUT_WORKERS:
                raise _dead_worker()
        return max(self._num_threads, 1)
