"""`[books]`: how positions are valued, and the limits on each book."""

from fnmatch import fnmatchcase
from typing import Annotated

from msgspec import Meta, field

from bubblewatch.schemas.sections import Section

Money = Annotated[float, Meta(gt=0, le=1e300)] | None
Share = Annotated[float, Meta(gt=0, le=1)] | None


class BookLimits(Section, frozen=True):
    """For the books whose names match a shell-style pattern. Money is in the book's currency."""

    match: str = "*"
    desk: str = ""
    max_value_at_risk: Money = None
    max_expected_shortfall: Money = None
    max_gross_exposure: Money = None
    max_net_exposure: Money = None
    max_drawdown: Money = None
    max_reversal_loss: Money = None
    max_episode_share: Share = None

    @property
    def by_figure(self) -> dict[str, float]:
        limits = {name: getattr(self, name) for name in self.__struct_fields__ if name.startswith("max_")}
        return {name.removeprefix("max_"): limit for name, limit in limits.items() if limit is not None}


class BookSettings(Section, frozen=True):
    """docs/books.md explains each."""

    bar: str | None = None
    currency: Annotated[str, Meta(pattern=r"^[A-Z0-9]{2,10}$")] | None = None
    rates: dict[str, str] = field(default_factory=dict)
    stale_bars: Annotated[int, Meta(ge=1, le=100)] = 5
    limits: tuple[BookLimits, ...] = ()

    def limits_of(self, book: str) -> BookLimits:
        """The first entry that matches."""
        return next((limits for limits in self.limits if fnmatchcase(book, limits.match)), BookLimits())

    @property
    def has_limits(self) -> bool:
        return any(limits.by_figure for limits in self.limits)
