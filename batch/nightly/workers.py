"""Where the bootstraps run: on this machine's cores, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from typing import Any

from bubblewatch.batch.nightly.significance import Item, Outcome, Spread
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError

_TASKS_A_THREAD = 8
_PATIENCE_SECONDS = 30


def _in_order(
    pool: Executor, threads: int, work: Callable[[Item], Outcome], items: Iterable[Item]
) -> Iterator[Outcome]:
    """Unlike `Executor.map`, this keeps few tasks in flight, so that memory does not grow with their number."""
    flying: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            flying.append(pool.submit(work, item))
            if len(flying) >= _TASKS_A_THREAD * threads:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
    finally:
        for future in flying:
            future.cancel()


@contextmanager
def local_cores(threads: int | None) -> Iterator[Spread]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ThreadPoolExecutor(threads or cores) as pool:
        yield partial(_in_order, pool, threads or cores)


@contextmanager
def dask_cluster(address: str) -> Iterator[Spread]:
    """The workers need this release of bubblewatch, and no access to its files or servers."""
    try:
        import distributed
    except ImportError:
        raise SettingsError("--scheduler needs Dask: pip install 'bubblewatch[cluster]'") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, set_as_default=False)
    except ValueError:
        raise SettingsError("--scheduler must be an address such as tcp://HOST:8786") from None
    with client:
        client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        ours = metadata.version("bubblewatch")
        if others := set(client.run(metadata.version, "bubblewatch").values()) - {ours}:
            raise InputError(f"this is bubblewatch {ours}, but Dask workers have {', '.join(sorted(others))}")
        with client.get_executor(pure=False) as pool:
            yield partial(_in_order, pool, sum(client.nthreads().values()))
