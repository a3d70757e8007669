"""A part of the nightly run is done, skipped for want of its input, or failed. None stops the others."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError

log = logging.getLogger(__name__)
Result = TypeVar("Result")
_EXPECTED = (InputError, SettingsError, OSError)


class NoInputError(Exception):
    """The part has nothing to work on. The message says what is lacking."""


@dataclass(frozen=True)
class Part(Generic[Result]):
    title: str
    status: Literal["done", "skipped", "failed"]
    reason: str | None
    seconds: float
    result: Result | None

    def needed(self) -> Result:
        """The result, for a later part that is skipped without it."""
        if self.result is None:
            raise NoInputError(self.reason if self.status == "skipped" else f"“{self.title}” failed")
        return self.result


def explain(error: BaseException) -> str:
    return (
        str(error) if isinstance(error, _EXPECTED) else f"{type(error).__name__}: {error}".removesuffix(": ")
    )


def attempt(title: str, work: Callable[[], Result]) -> Part[Result]:
    started = time.monotonic()
    try:
        result = work()
    except NoInputError as lack:
        return Part(title, "skipped", str(lack), time.monotonic() - started, None)
    except SettingsError:  # bad input, which no later part or later night can mend
        raise
    except Exception as error:
        if not isinstance(error, _EXPECTED):
            log.exception("“%s” failed", title)
        return Part(title, "failed", explain(error), time.monotonic() - started, None)
    return Part(title, "done", None, time.monotonic() - started, result)
