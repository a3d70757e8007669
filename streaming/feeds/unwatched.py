"""The symbols that the user no longer wants followed, though a file or a source still has them."""

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.state.registry import Registry

_VERSION = 1


def _key(registry: Registry) -> str:
    """Hash: the symbol, to the version of this format."""
    return f"{registry.keys.prefix}:unwatched"


def unwatched_symbols(registry: Registry) -> frozenset[str]:
    return frozenset(name.decode(errors="replace") for name in registry.client.hkeys(_key(registry)))


def unwatch(registry: Registry, symbols: list[str]) -> None:
    """Refuses them all if one is unknown, which is likely misspelt."""
    known = unwatched_symbols(registry)
    for symbol in symbols:
        if symbol not in known and registry.location(symbol) is None:
            raise InputError(f"{symbol!r} is not watched: spell it as the desk does")
    registry.client.hset(_key(registry), mapping=dict.fromkeys(symbols, _VERSION))


def watch_again(registry: Registry, symbols: list[str]) -> None:
    if strangers := set(symbols) - unwatched_symbols(registry):
        raise InputError(f"{min(strangers)!r} has not been unwatched")
    registry.client.hdel(_key(registry), *symbols)
