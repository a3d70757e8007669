"""The API and the desk's page, over the state that all workers keep in Redis."""

from bubblewatch.streaming.desk.server import serving

__all__ = ["serving"]
