"""How another command reaches the state of a `watch` folder, whether or not `watch` is running."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.standalone.data_folder import (
    FolderInUseError,
    Holder,
    is_watch_folder,
    opened_folder,
)
from bubblewatch.streaming.standalone.servers import embedded_valkey


@contextmanager
def reaching(path: Path, settings: ServiceSettings) -> Iterator[ServiceSettings]:
    """`settings`, with the folder's servers. If `watch` is not running, its Valkey runs for the block."""
    if not is_watch_folder(path):
        raise InputError(f"{path} is not a folder of `bubblewatch watch`: give the --data-dir that it has")
    with ExitStack() as running:
        try:
            folder = running.enter_context(opened_folder(path, for_watch=False))
        except FolderInUseError as error:
            if not (holder := error.holder).is_ready:
                raise
        else:
            valkey = folder.path / "valkey"
            holder = Holder(
                redis=running.enter_context(embedded_valkey(valkey)).url if valkey.is_dir() else None
            )
        if holder.redis is not None:
            if settings.redis != RedisSettings():
                raise InputError(
                    f"{path} holds its own state: leave out either --data-dir or the Redis settings"
                )
            settings = replace(settings, redis=RedisSettings(url=holder.redis))
        elif settings.redis == RedisSettings():
            raise InputError(
                f"the state of {path} is in your own Redis: name that too, with --redis or --config"
            )
        if holder.kafka is not None:
            settings = replace(settings, kafka=replace(settings.kafka, servers=holder.kafka))
        archive = settings.nightly.archive or str(path.absolute() / "archive")
        yield replace(settings, nightly=replace(settings.nightly, archive=archive))
