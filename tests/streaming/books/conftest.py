import pytest

from tests.streaming.books.service import Service


@pytest.fixture
def service(valkey):
    return Service(valkey)
