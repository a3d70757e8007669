"""The path from which images built on release 0.1's deploy/warm_cache.py import `warm_up`."""

from bubblewatch.streaming.worker.warm_up import warm_up

__all__ = ["warm_up"]
