from contextlib import closing

import pytest

from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import redis_client


@pytest.fixture
def client(valkey):
    with closing(redis_client(RedisSettings(url=valkey.url))) as opened:
        yield opened
