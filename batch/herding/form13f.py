"""SEC Form 13F filings as one long table of holdings.

An information table says neither whose it is nor for when: that is on the filing's cover page.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from bubblewatch.batch.presentation import Result
from bubblewatch.engine.errors import InputError

_EMBEDDED_XML = re.compile(rb"<XML>(.*?)</XML>", re.DOTALL)
_QUARTER_IN_PATH = re.compile(r"(\d{4})[-_ ]?Q([1-4])", re.IGNORECASE)
_DOCUMENT_WORDS = re.compile(r"primary|doc|cover|page|info(rmation)?|table|form|13f|[\W_]", re.IGNORECASE)
_COLUMNS = ["cusip", "issuer", "shares", "value", "share_type", "put_call"]


@dataclass(frozen=True, eq=False)
class Filings13F(Result):
    """`holdings` is ready for `infer_trades`: options, repeated rows and amendments are in it, and marked."""

    holdings: pd.DataFrame
    notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `holdings`."""
        return self.holdings.copy()


@dataclass(frozen=True)
class _Cover:
    path: Path
    fund: str
    period: str
    amendment_type: str | None = None
    sequence: tuple[int, datetime] = (0, datetime.min)
    """The amendment's number and the day it was signed."""
    entries: int | None = None


@dataclass(frozen=True)
class _Table:
    path: Path
    rows: tuple[tuple[object, ...], ...]


def is_13f(path: Path) -> bool:
    """Whether this is a folder, an XML file or an EDGAR submission, and so not for the table reader."""
    if path.is_dir() or path.suffix.lower() == ".xml":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(rb"<SEC-DOCUMENT>|<(\w+:)?(informationTable|edgarSubmission)", file.read(1000)))


def read_13f(paths: str | PathLike[str] | Iterable[str | PathLike[str]]) -> Filings13F:
    """Read information tables with their cover pages, EDGAR's complete submissions, or folders of either.

    The fund is the filer's CIK and the period a quarter such as 2025Q4. A table without a cover page takes
    both from its path, as in FUND/2025Q4.xml or FUND_2025Q4.xml. Values are left as filed.

    Args:
        paths: One file or folder, or several.

    >>> from pathlib import Path
    >>> from bubblewatch.batch import read_13f
    >>> entry = "<infoTable><cusip>037833100</cusip><sshPrnamt>500</sshPrnamt></infoTable>"
    >>> _ = Path("ACME_2025Q4.xml").write_text(f"<informationTable>{entry}</informationTable>")
    >>> read_13f("ACME_2025Q4.xml").holdings[["period", "fund", "shares"]].to_numpy().tolist()
    [['2025Q4', 'ACME', 500.0]]
    """
    notes: list[str] = []
    covers, tables = defaultdict(list), defaultdict(list)
    for path in _files([paths] if isinstance(paths, str | PathLike) else paths):
        content = path.read_bytes()
        embedded = _EMBEDDED_XML.findall(content)
        bundle = path if embedded else path.parent
        for root in (_parse(document, path) for document in embedded or [content]):
            if root.tag == "edgarSubmission":
                covers[bundle].append(_cover(root, path))
            elif root.tag == "informationTable":
                tables[bundle].append(_table(root, path))
            else:
                notes.append(f"{path} is not part of a 13F filing, and is left out.")
    filings = [pair for bundle in tables for pair in _pair(covers[bundle], tables[bundle], notes)]
    if not filings:
        raise InputError("found no 13F information table (filings from before mid-2013 are not XML)")
    return Filings13F(_holdings(filings), notes)


def _files(paths: Iterable[str | PathLike[str]]) -> list[Path]:
    files: list[Path] = []
    for path in map(Path, paths):
        if path.is_dir():
            found = (file for file in sorted(path.rglob("*")) if file.is_file() and file.name[0] != ".")
            files += filter(is_13f, found)
        else:
            files.append(path)
    return list(dict.fromkeys(files))


def _parse(document: bytes, path: Path) -> Element:
    try:
        root: Element = ElementTree.fromstring(document.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{path} declares a DTD or entities, which no 13F filing does") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _fields(element: Element) -> dict[str, str]:
    """The first text under each tag name, at any depth."""
    return {
        inner.tag: text for inner in reversed(list(element.iter())) if (text := (inner.text or "").strip())
    }


def _day(text: str) -> datetime:
    return datetime.strptime(text.replace("/", "-"), "%Y-%m-%d" if text[:4].isdigit() else "%m-%d-%Y")


def _cover(root: Element, path: Path) -> _Cover:
    fields = _fields(root)
    try:
        end = _day(fields.get("periodOfReport") or fields["reportCalendarOrQuarter"])
        amends = fields.get("submissionType", "").endswith("/A") or fields.get("isAmendment") in ("true", "1")
        signed = _day(fields["signatureDate"]) if "signatureDate" in fields else datetime.min
        return _Cover(
            path=path,
            fund=fields["cik"].lstrip("0"),
            period=str(pd.Period(end, "Q")),
            amendment_type=fields.get("amendmentType", "AMENDMENT") if amends else None,
            sequence=(int(fields.get("amendmentNo", 1)) if amends else 0, signed),
            entries=int(fields["tableEntryTotal"]) if "tableEntryTotal" in fields else None,
        )
    except KeyError as error:
        raise InputError(f"the cover page {path} has no {error.args[0]}") from None
    except ValueError as error:
        raise InputError(f"the cover page {path} cannot be read: {error}") from None


def _table(root: Element, path: Path) -> _Table:
    rows = []
    for number, entry in enumerate(root.iter("infoTable"), start=1):
        fields = _fields(entry)
        if "cusip" not in fields or not np.isfinite(shares := _number(fields.get("sshPrnamt", ""))):
            raise InputError(f"entry {number} of {path} needs a cusip and a number in sshPrnamt")
        marks = fields.get("sshPrnamtType"), fields.get("putCall")
        rows.append(
            (fields["cusip"], fields.get("nameOfIssuer"), shares, _number(fields.get("value", "")), *marks)
        )
    return _Table(path, tuple(rows))


def _number(text: str) -> float:
    try:
        return float(re.sub(r",(?=\d{3}(?!\d))", "", text))
    except ValueError:
        return np.nan


def _pair(covers: list[_Cover], tables: list[_Table], notes: list[str]) -> Iterator[tuple[_Cover, _Table]]:
    """Match the documents of one folder: by being alone in it, by file name, or by the number of entries."""
    for table in tables:
        stem = _DOCUMENT_WORDS.sub("", table.path.stem)
        by_name = [cover for cover in covers if _DOCUMENT_WORDS.sub("", cover.path.stem) == stem]
        by_size = [cover for cover in covers if cover.entries == len(table.rows)]
        alone = covers if len(tables) == 1 else []
        cover = next((found[0] for found in (alone, by_name, by_size) if len(found) == 1), None)
        cover = cover or _cover_from_path(table.path)
        if cover.entries not in (None, len(table.rows)):
            notes.append(
                f"{table.path} has {len(table.rows):,} entries; its cover page says {cover.entries:,}."
            )
        yield cover, table


def _cover_from_path(path: Path) -> _Cover:
    grandparent, parent = path.absolute().parent.parent.name, path.absolute().parent.name
    for part, elsewhere in ((path.stem, [parent]), (parent, [path.stem, grandparent])):
        if quarter := _QUARTER_IN_PATH.search(part):
            names = [part.replace(quarter[0], ""), *elsewhere]
            funds = [name.strip("-_ .") for name in names if _DOCUMENT_WORDS.sub("", name)]
            if funds:
                return _Cover(path, funds[0], f"{quarter[1]}Q{quarter[2]}")
    raise InputError(
        f"{path} does not say whose holdings it lists, or when: put it in a folder of its own with its "
        "cover page (primary_doc.xml), or name it like FUND_2025Q4.xml"
    )


def _holdings(filings: list[tuple[_Cover, _Table]]) -> pd.DataFrame:
    # A filing that is there twice, say as XML and as a complete submission, counts once.
    distinct = dict.fromkeys((replace(cover, path=Path()), table.rows) for cover, table in filings)
    ordered = sorted(distinct, key=lambda filing: filing[0].sequence)
    return pd.DataFrame(
        [
            (cover.period, cover.fund, *row, rank, cover.amendment_type)
            for rank, (cover, rows) in enumerate(ordered)
            for row in rows
        ],
        columns=["period", "fund", *_COLUMNS, "filed", "amendment_type"],
    )
