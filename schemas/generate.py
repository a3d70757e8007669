"""The JSON Schemas of the topics' records. `make schemas` writes them."""

from pathlib import Path
from typing import Any, get_args

import msgspec

from bubblewatch.engine.groups.records import GroupAlert
from bubblewatch.engine.kinds import kinds
from bubblewatch.engine.records import Direction, Outcome, Severity
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.bars import Bar
from bubblewatch.schemas.books import BookAlert
from bubblewatch.schemas.dead_letters import DeadLetter
from bubblewatch.schemas.ticks import Control, TickRecord

RECORDS: dict[str, Any] = {
    "tick": TickRecord,
    "control": Control,
    "bar": Bar,
    "alert": Alert,
    "dead_letter": DeadLetter,
    "book_alert": BookAlert,
    "group_alert": GroupAlert,
}
# Given as examples, not as closed lists: a record of a later release must stay valid.
_KNOWN_WORDS = {
    "Alert": {
        "kind": kinds(subject="symbol"),
        "severity": get_args(Severity),
        "direction": get_args(Direction),
        "outcome": get_args(Outcome),
    },
    "BookAlert": {"kind": kinds(subject="book"), "severity": get_args(Severity)},
    "GroupAlert": {
        "kind": kinds(subject="group"),
        "severity": get_args(Severity),
        "direction": get_args(Direction),
    },
    "Reading": {"direction": get_args(Direction)},
}


def schema_text(name: str) -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(RECORDS[name])}
    if name == "tick":  # many vendors put prices in quotes
        price = {"type": ["number", "string"], "pattern": r"^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$"}
        schema["$defs"]["Tick"]["properties"]["price"] = price
    for record in _KNOWN_WORDS.keys() & schema["$defs"].keys():
        for field, words in _KNOWN_WORDS[record].items():
            schema["$defs"][record]["properties"][field]["examples"] = words
    return msgspec.json.format(msgspec.json.encode(schema), indent=2).decode() + "\n"


def schema_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.schema.json")


if __name__ == "__main__":
    for record in RECORDS:
        schema_path(record).write_text(schema_text(record), encoding="utf-8")
