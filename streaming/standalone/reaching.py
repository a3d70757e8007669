"""How another command reaches the state of a `watch` folder, whether or not `watch` is running."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from msgspec.structs import replace

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.standalone.data_folder import (
    FolderInUseError,
    Holder,
    is_watch_folder,
    opened_folder,
)
from bubblewatch.streaming.standalone.last_start import Start, read_last_start
from bubblewatch.streaming.standalone.valkey_recovery import recovered_valkey
from bubblewatch.streaming.state.inbox import PipedKafka


@contextmanager
def reaching(path: Path, settings: ServiceSettings) -> Iterator[ServiceSettings]:
    """`settings`, with the folder's servers. If `watch` is not running, its Valkey runs for the block."""
    if not is_watch_folder(path):
        raise InputError(f"{path} is not a folder of `bubblewatch watch`: give the --data-dir that it has")
    last = read_last_start(path) or Start(  # format 1 kept no record
        own_kafka=not any((path / it).is_dir() for it in ("broker", "pipe")),
        own_redis=not (path / "valkey").is_dir(),
    )
    _check_servers(path, last, settings)
    with ExitStack() as running:
        try:
            folder = running.enter_context(opened_folder(path, for_watch=False))
        except FolderInUseError as error:
            if not (holder := error.holder).is_ready:
                raise
        else:
            holder = Holder(
                redis=None if last.own_redis else running.enter_context(recovered_valkey(folder.path))[0].url
            )
        redis, kafka = RedisSettings(url=holder.redis) if holder.redis else settings.redis, settings.kafka
        if not last.own_kafka:
            kafka = PipedKafka.of(kafka, holder.kafka or "", redis)
        nightly = replace(
            settings.nightly, archive=settings.nightly.archive or str(path.absolute() / "archive")
        )
        yield replace(settings, kafka=kafka, redis=redis, nightly=nightly)


def _check_servers(path: Path, last: Start, settings: ServiceSettings) -> None:
    names_redis, names_kafka = (
        settings.redis != RedisSettings(),
        settings.kafka.servers != KafkaSettings().servers,
    )
    if (names_redis and not last.own_redis) or (names_kafka and not last.own_kafka):
        raise InputError(f"{path} has servers of its own: give either --data-dir, or --kafka and --redis")
    if last.own_redis and not names_redis:
        raise InputError(f"the state of {path} is in your own Redis: name that too, with --redis or --config")
