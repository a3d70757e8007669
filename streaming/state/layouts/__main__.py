"""Pins the current layout. `make schemas` runs this."""

from pathlib import Path

from bubblewatch.streaming.state.layouts import CURRENT

Path(__file__).with_name(f"{CURRENT.number}.json").write_bytes(CURRENT.pinned())
