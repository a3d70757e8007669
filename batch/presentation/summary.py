"""What a result says, able to show itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from bubblewatch.batch.presentation.blocks import Section, Table
from bubblewatch.batch.presentation.page import render_fragment, render_page
from bubblewatch.batch.presentation.terminal import as_text


@dataclass(frozen=True, repr=False)
class Summary:
    """A result's paragraphs, tables and charts. It prints as text, and shows as HTML in a notebook."""

    title: str
    sections: Sequence[Section]

    @property
    def tables(self) -> list[Table]:
        """Every table in order. Each has a `to_frame()`."""
        return [block for section in self.sections for block in section.blocks if isinstance(block, Table)]

    def to_html(self) -> str:
        """The page that a command's `--report` writes: with its charts, and needing no network."""
        return render_page(self)

    def _repr_html_(self) -> str:
        return render_fragment(self)

    def __repr__(self) -> str:
        return as_text(self)
