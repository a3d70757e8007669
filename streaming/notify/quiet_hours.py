"""When a route is not to be disturbed."""

from datetime import datetime

from bubblewatch.engine.numerics.periods import find_zone
from bubblewatch.schemas.sections.notify import Route


def is_quiet(route: Route, now: datetime) -> bool:
    """By the route's `timezone`, or else this machine's. Hours that end before they begin run over midnight."""
    if route.quiet_hours is None:
        return False
    start, _, end = route.quiet_hours.partition("-")
    time = f"{now.astimezone(find_zone(route.timezone) if route.timezone else None):%H:%M}"
    return start <= time < end if start <= end else not end <= time < start
