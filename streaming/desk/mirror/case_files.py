"""All case work in memory, by symbol."""

import threading
from collections.abc import Collection, Iterable
from typing import Any

from bubblewatch.streaming.notify.cases import is_case_work, thread_of
from bubblewatch.streaming.state.audit import Decision, audit_keys, read_decisions


class CaseFiles:
    """Any thread may use it. Release 0.2 kept notes with its decisions alone, so that is read once too."""

    def __init__(self, prefix: str) -> None:
        self._keys, self._lock = audit_keys(prefix), threading.Lock()
        self._by_symbol: dict[str, dict[Decision, None]] = {}
        self._read_to: str | None = None

    def catch_up(self, client: Any) -> None:
        if self._read_to is None:
            self.add(decision for _, decision in read_decisions(client, self._keys.decisions))
            self._read_to = "0-0"
        if entries := list(read_decisions(client, self._keys.cases, self._read_to)):
            self.add(decision for _, decision in entries)
            self._read_to = entries[-1][0]

    def add(self, decisions: Iterable[Decision]) -> None:
        """Repeats, and entries that are no case work, are passed over."""
        found = list(filter(is_case_work, decisions))
        with self._lock:
            for decision in found:
                self._by_symbol.setdefault(decision.symbol, {})[decision] = None

    def thread(self, symbol: str, episodes: Collection[str | None] | None = None) -> list[Decision]:
        """Oldest first: all of the symbol's, or those on these episodes. None stands for the symbol itself."""
        with self._lock:
            own = list(self._by_symbol.get(symbol, ()))
        return thread_of(it for it in own if episodes is None or it.episode in episodes)
