"""`[groups]`: which symbols belong together."""

from bubblewatch.schemas.sections import Seconds, Section


class GroupSettings(Section, frozen=True):
    """docs/groups.md explains each. `members` has symbols or patterns by group, and `file` adds to them."""

    file: str | None = None
    members: dict[str, tuple[str, ...]] | None = None
    bar: str | None = None
    patience_seconds: Seconds = 10.0
