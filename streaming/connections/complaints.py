"""What is said when a server cannot be used. No secret goes into a message."""

import re
from pathlib import Path

from bubblewatch.schemas.errors import SettingsError


class UnreachableError(ConnectionError):
    """A server did not answer, or did not let us in."""


def redacted(url: str) -> str:
    return re.sub(r"(?i)(password=)[^&]*", r"\1***", re.sub(r"(?s)^(\w+://)?.*@", r"\1***@", url))


def existing_file(path: str | None, name: str) -> str | None:
    if path is not None and not Path(path).is_file():
        raise SettingsError(f"{name} {path} is not a file")
    return path
