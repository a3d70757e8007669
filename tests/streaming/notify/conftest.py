from contextlib import closing

import pytest

from bubblewatch.schemas.sections.redis import RedisSettings
from bubblewatch.streaming.connections import redis_client
from tests.streaming.notify.desk import Desk
from tests.streaming.notify.webhook import Webhook


@pytest.fixture
def client(valkey):
    with closing(redis_client(RedisSettings(url=valkey.url))) as opened:
        yield opened


@pytest.fixture
def desk(client):
    with Webhook() as hook:
        yield Desk(client, hook)
