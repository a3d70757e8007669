"""Cut a byte stream into JSON documents, however the bytes arrive.

A document is handed on at its closing bracket. One that never closes ends where a line opens another at
the same indentation or less, which no pretty-printer does inside a document: so a line that was cut
short costs only itself.
"""

import codecs
import re
from collections.abc import Iterator
from io import StringIO

import msgspec

MAX_MESSAGE_CHARACTERS = 8 * 2**20
MAX_DEPTH = 32
EXCERPT_BYTES = 4096

_INDENT = re.compile(r"[ \t\r\ufeff]*")
_BETWEEN_DOCUMENTS = re.compile(r"[\s,\ufeff]*")
_STRING_BODY = r'(?:[^"\\]++|\\.)*+'
_REST_OF_STRING = re.compile(_STRING_BODY)
_UP_TO_BRACKET = re.compile(rf'(?:[^"\[\]{{}}]++|"{_STRING_BODY}")*+')


class Frame(msgspec.Struct, frozen=True, gc=False):
    """A document's bytes and first line, and its `fault` if it cannot be parsed. It may come `parsed`."""

    raw: bytes
    line: int
    fault: str | None = None
    parsed: object = None


class _Document:
    """The text of one document so far. Once over a limit it is followed to its end, but not kept."""

    def __init__(self, line: int, indent: int, bracketed: bool) -> None:
        self.line, self.indent, self.bracketed = line, indent, bracketed
        self.text = StringIO()
        self.depth = 0
        self.in_string = self._escaped = self._too_deep = False
        self._length = 0

    def take(self, text: str, start: int) -> int:
        """Take part of a line, from `start` up to the closing bracket, and say where that ended."""
        end = self._scan(text, start) if self.bracketed else len(text)
        self.keep(text[start:end])
        return end

    def keep(self, text: str) -> None:
        self.text.write(text[: max(0, MAX_MESSAGE_CHARACTERS - self._length)])
        self._length += len(text)

    def _scan(self, text: str, at: int) -> int:
        while at < len(text):
            if self._escaped:
                self._escaped, at = False, at + 1
                continue
            at = _skip(_REST_OF_STRING if self.in_string else _UP_TO_BRACKET, text, at)
            if at == len(text):
                break
            mark, at = text[at], at + 1
            if mark == "\\":
                self._escaped = True
            elif mark == '"':
                self.in_string = not self.in_string
            else:
                self.depth += 1 if mark in "[{" else -1
                self._too_deep |= self.depth > MAX_DEPTH
                if not self.depth:
                    break
        return at

    def frame(self) -> Frame:
        raw = self.text.getvalue().rstrip().encode(errors="surrogateescape")
        if self._length > MAX_MESSAGE_CHARACTERS:
            return Frame(raw[:EXCERPT_BYTES], self.line, f"longer than {MAX_MESSAGE_CHARACTERS:,} characters")
        if self._too_deep:
            return Frame(raw, self.line, f"nested more than {MAX_DEPTH} deep")
        if not self.bracketed:
            return Frame(raw, self.line, "not a JSON object or array")
        return Frame(raw, self.line, "not JSON: it is cut short" if self.depth else None)


class Framer:
    """Takes UTF-8, or UTF-16 with a byte-order mark. Frames are UTF-8."""

    def __init__(self) -> None:
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._document: _Document | None = None
        self._line, self._indent, self._line_is_blank = 1, 0, True
        self._open_arrays = 0

    def feed(self, chunk: bytes) -> Iterator[Frame]:
        return self._frames(self._decode(chunk, final=False))

    def finish(self) -> Iterator[Frame]:
        yield from self._frames(self._decode(b"", final=True))
        if self._document:
            yield self._close(self._document)
        elif self._open_arrays:
            yield Frame(b"[", self._line, "not JSON: the input ends inside an array")
        self._open_arrays = 0

    def _decode(self, chunk: bytes, final: bool) -> str:
        if self._decoder is None:
            chunk = self._head = self._head + chunk
            if len(chunk) < 2 and not final:
                return ""
            # Either way an undecodable byte fails in the JSON parser, and spoils only its own message.
            wide = chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            encoding, errors = ("utf-16", "backslashreplace") if wide else ("utf-8", "surrogateescape")
            self._decoder, self._head = codecs.getincrementaldecoder(encoding)(errors), b""
        return self._decoder.decode(chunk, final)

    def _frames(self, text: str) -> Iterator[Frame]:
        *lines, rest = text.split("\n")
        for line in lines:
            if frame := self._whole_line(line):
                yield frame
            else:
                yield from self._read(line)
                yield from self._end_line()
        yield from self._read(rest)

    def _whole_line(self, line: str) -> Frame | None:
        """The usual case, a line that is one document, at the speed of the JSON parser."""
        if self._document or not self._line_is_blank or not line.startswith(("{", "[")):
            return None
        if len(line) > MAX_MESSAGE_CHARACTERS or line.count("{") + line.count("[") > MAX_DEPTH:
            return None
        try:
            raw = line.rstrip("\r ").encode()
            frame = Frame(raw, self._line, None, msgspec.json.decode(raw))
        except (msgspec.DecodeError, ValueError):
            return None
        self._line, self._indent = self._line + 1, 0
        return frame

    def _read(self, text: str) -> Iterator[Frame]:
        if self._line_is_blank:
            first = _skip(_INDENT, text, 0)
            self._indent += first - text.count("\ufeff", 0, first)
            self._line_is_blank = first == len(text)
            if (
                self._document
                and text.startswith(("{", "["), first)
                and self._indent <= self._document.indent
            ):
                yield self._close(self._document)
        at = 0
        while at < len(text):
            if self._document:
                at = self._document.take(text, at)
                if self._document.bracketed and not self._document.depth:
                    yield self._close(self._document)
            elif (at := _skip(_BETWEEN_DOCUMENTS, text, at)) < len(text):
                if text[at] == "]" and self._open_arrays:
                    self._open_arrays, at = self._open_arrays - 1, at + 1
                else:
                    self._document = _Document(self._line, self._indent, bracketed=text[at] in "{[")

    def _end_line(self) -> Iterator[Frame]:
        if document := self._document:
            if document.in_string or not document.bracketed:
                yield self._close(document)
            elif document.line == self._line and document.text.getvalue().rstrip() == "[":
                # The items of a pretty-printed array are framed one by one, so it may be of any length.
                self._document, self._open_arrays = None, self._open_arrays + 1
            else:
                document.keep("\n")
        self._line, self._indent, self._line_is_blank = self._line + 1, 0, True

    def _close(self, document: _Document) -> Frame:
        self._document = None
        return document.frame()


def _skip(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start
