"""What the reader has to say of a file of positions."""

from collections import defaultdict
from collections.abc import Iterator

from bubblewatch.batch.reading.cells.grid import Places

EVERY_BOOK = ""  # no book has this name, and all show the cautions of one that is not there
_MOST_NAMED = 12


class Remarks:
    """A note tells how the file was read. A caution may bear on the money, and so stays with its book.

    Remarks of one kind become one sentence, with what they concern in place of its `{}`.
    """

    def __init__(self, places: Places) -> None:
        self.places = places
        self.notes: list[str] = []
        self._left_out: dict[str, list[int]] = defaultdict(list)
        self._cautions: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def leave_out(self, why: str, line: int) -> None:
        self._left_out[why].append(line)

    def caution(self, book: str, sentence: str, subject: str = "") -> None:
        self._cautions[book][sentence].append(subject)

    def left_out(self) -> Iterator[str]:
        for why, lines in self._left_out.items():
            yield f"left out {why}: {self.places.several(sorted(lines))}"

    def cautions(self) -> dict[str, tuple[str, ...]]:
        """By book."""
        return {
            book: tuple(sentence.replace("{}", _named(subjects), 1) for sentence, subjects in said.items())
            for book, said in self._cautions.items()
        }


def _named(subjects: list[str]) -> str:
    subjects = list(dict.fromkeys(subjects))
    more = len(subjects) - _MOST_NAMED
    return ", ".join(subjects[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
