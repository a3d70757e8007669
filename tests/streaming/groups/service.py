from bubblewatch.batch import replay_ticks
from bubblewatch.cli.configuration import cached_boundaries
from bubblewatch.engine import Settings
from bubblewatch.schemas.sections.groups import GroupSettings
from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.schemas.settings import ServiceSettings
from bubblewatch.streaming.groups.keeper import GroupKeeper
from tests.engine.groups.markets import as_ticks
from tests.streaming.books.service import Service

GROUPS = {"Low": ("S0*",), "Odd": ("S01", "S03", "S05", "S11", "S21")}


class GroupService(Service):
    def settings(self, **groups):
        redis, groups = RedisSettings(url=self.valkey.url), GroupSettings(**{"members": GROUPS} | groups)
        return ServiceSettings(monitor={"bars": ["1d"]}, redis=redis, groups=groups)

    def keeper(self, **groups):
        return GroupKeeper(self.settings(**groups))


def turned(keeper):
    keeper.refresh()
    assert keeper.problem is None
    return keeper.groups.series


def replayed(prices):
    settings = Settings(bars=("1d",))
    return replay_ticks(as_ticks(prices), settings, boundaries=cached_boundaries(settings), groups=GROUPS)
