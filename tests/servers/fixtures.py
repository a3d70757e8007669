"""Servers as pytest fixtures. A test that stops or freezes a shared one must leave it running."""

import os

import pytest

from tests.requirements import missing
from tests.servers import ApacheKafka, Certificates, Noida, Valkey
from tests.servers.maven import why_no_apache_kafka


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """Apache Kafka; without Java or Maven, the embedded broker. Shared: use topic names of your own."""
    fall_back = why_no_apache_kafka() and not os.environ.get("BUBBLEWATCH_TEST_REQUIRE_ALL")
    with (Noida if fall_back else ApacheKafka)(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def apache_kafka(kafka):
    """The same broker, for what only Apache Kafka can do."""
    if not kafka.is_apache:
        missing(why_no_apache_kafka())
    return kafka


@pytest.fixture
def valkey(tmp_path_factory):
    """An empty Valkey of the test's own, which starts in a few hundredths of a second."""
    with Valkey(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))
