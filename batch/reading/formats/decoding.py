"""Text in any usual encoding, as UTF-8 with one kind of line end."""

import codecs
import re
import unicodedata

import pyarrow as pa

from bubblewatch.batch.reading.names import fold, role
from bubblewatch.batch.reading.options import ReadOptions
from bubblewatch.engine.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp850", "mac_roman"),
    *("gb18030", "cp949", "cp932", "cp950", "cp874"),
)
_SAMPLE_BYTES = 2**16


def to_utf8(data: bytes, options: ReadOptions, notes: list[str]) -> bytes:
    encoding = options.encoding or _marked_encoding(data)
    if encoding is None and b"\0" in data[:_SAMPLE_BYTES]:
        raise InputError("this is not text, a workbook, or a Parquet, Stata or SAS file")
    if encoding is None and not _is_utf8(data):
        _check_not_mixed(data, options)
        encoding = _code_page(data)
        notes.append(f"not UTF-8, so read as {encoding} ({options.flag('encoding')} names another)")
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise InputError(f"{options.flag('encoding')} {encoding!r} is not a text encoding") from None
        except UnicodeError as error:
            raise InputError(f"not valid {encoding} ({error}); give {options.flag('encoding')}") from None
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")  # files joined by cat
    # An accent may be one character or two, and a name must not become two symbols by it.
    return unicodedata.normalize("NFC", data.decode()).encode()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for half, other, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if half.count(0) > 0.7 * len(half) and 0 not in other:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or pa.array([data], pa.large_binary()).cast(pa.large_string()) is not None
    except pa.ArrowInvalid:
        return False


def _check_not_mixed(data: bytes, options: ReadOptions) -> None:
    """UTF-8 with a stray byte would have all its sound letters garbled by any code page."""
    text = data.decode(errors="replace")
    faults = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 4 * faults:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"line {line} is not UTF-8, though the rest is; mend it, or give {options.flag('encoding')}"
        )


def _code_page(data: bytes) -> str:
    """Column names that make sense are better evidence than the letter statistics of a few words."""
    head = data[:_SAMPLE_BYTES]

    def known_names(encoding: str) -> int:
        cells = re.split(r'[,;\t|"\r\n]', head[:2000].decode(encoding, errors="replace"))
        return sum(
            len(c) for c in cells if not c.isascii() and "\ufffd" not in c and len(fold(c)) > 1 and role(c)
        )

    best = max(_CODE_PAGES, key=known_names)
    if known_names(best):
        return best
    if re.search(rb"[\x80-\xff]{4}", head):  # whole words outside ASCII: not a Latin script
        from charset_normalizer import from_bytes

        guess = from_bytes(b"\n".join(line for line in head.splitlines()[:-1] if not line.isascii())).best()
        if guess is not None:
            return guess.encoding
    return "latin-1" if any(byte in data for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
