"""Where the bootstraps run: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from typing import Any

from bubblewatch.batch.nightly.verdicts.significance import Spread
from bubblewatch.engine.errors import InputError
from bubblewatch.engine.numerics.threads import in_order, map_in_threads
from bubblewatch.schemas.errors import SettingsError

_PATIENCE_SECONDS = 30


@contextmanager
def local_cores(threads: int | None) -> Iterator[Spread]:
    yield partial(map_in_threads, threads=threads)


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
            yield partial(in_order, pool, sum(client.nthreads().values()))
