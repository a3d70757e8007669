"""The sections of the settings file, a module for each part of the service."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from bubblewatch.schemas.errors import SettingsError

Port = Annotated[int, Meta(ge=0, le=65535)]
Seconds = Annotated[float, Meta(gt=0, le=86_400)]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    def __repr__(self) -> str:  # some sections hold secrets
        return f"{type(self).__name__}(...)"


def read_secret(value: str | None, file: str | None, name: str) -> str | None:
    """A secret given directly, or else the first line of its file."""
    if value is not None or file is None:
        return value
    try:
        return Path(file).read_text(encoding="utf-8-sig").partition("\n")[0]
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read {name}_file {file}: {cause}") from None
