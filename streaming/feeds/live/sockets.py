"""A websocket, with its refusals told apart from its accidents."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, InvalidURI

from bubblewatch.streaming.feeds.json_stream import MAX_MESSAGE_CHARACTERS
from bubblewatch.streaming.feeds.live.venue import RateLimitedError, RefusedError

# At debug level the library logs what it sends, keys included.
_UNHEARD = logging.Logger(__name__, logging.CRITICAL + 1)


@asynccontextmanager
async def opened_socket(url: str, *, has_key: bool = True) -> AsyncIterator[ClientConnection]:
    """The library pings every 20 seconds, and closes a connection that does not answer."""
    try:
        socket = await connect(url, max_size=MAX_MESSAGE_CHARACTERS, close_timeout=1, logger=_UNHEARD)
    except InvalidURI:
        raise RefusedError("socket_url is not the address of a websocket") from None
    except InvalidStatus as error:
        status = error.response.status_code
        if status == HTTPStatus.TOO_MANY_REQUESTS:
            raise RateLimitedError.after(error.response.headers.get("Retry-After")) from None
        if has_key and status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise RefusedError(f"the key was refused (HTTP {status})") from None
        raise
    async with socket:
        yield socket
