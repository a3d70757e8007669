"""Where simulated values are kept between runs."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Everything in it can be deleted, and is simulated again when needed."""
    if chosen := os.environ.get("BUBBLEWATCH_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bubblewatch"  # noqa: PTH111
