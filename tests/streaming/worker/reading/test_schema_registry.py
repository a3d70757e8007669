from base64 import b64encode
from decimal import Decimal

import pytest

from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.worker.reading.decoding import Refusal
from bubblewatch.streaming.worker.reading.schema_registry import RegistryError, SchemaRegistry
from tests.servers.web import answering
from tests.streaming.worker.reading.registry import AVRO, JSON, PROTOBUF, answer, avro, framed, protobuf
from tests.streaming.worker.reading.spellings import TICK, decode, flat

TS = 1_700_000_000_000
AVRO_TICK = {"symbol": "A", "ts": 1000 * TS + 5, "price": Decimal("2.5")}


@pytest.fixture(scope="module")
def url():
    with answering(answer) as address:
        yield address


def test_every_format_gives_the_same_tick(url):
    values = [
        TICK,
        framed(JSON, TICK),
        framed(JSON, TICK.replace(b"2.5", b"2.5" + 30 * b"0")),
        avro(AVRO_TICK),
        avro([AVRO_TICK]),
        protobuf("Plain", symbol="A", ts=TS, price=2.5),
        protobuf("Outer.Stamped", symbol="A", ts={"seconds": TS // 1000}, price="2.5"),
    ]
    steps = decode(values, SchemaRegistry(KafkaSettings(registry_url=url)))
    assert flat(steps) == [(record, "A", TS, 2.5) for record in range(len(values))]


def test_a_protobuf_size_is_kept_and_one_that_is_left_out_is_unknown(url):
    values = [protobuf("Plain", symbol="A", ts=TS, price=2.5, **size) for size in ({"size": 3}, {})]
    [ticks] = decode(values, SchemaRegistry(KafkaSettings(registry_url=url)))
    assert list(map(str, ticks.sizes)) == ["3.0", "nan"]


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (framed(99, b"\2A"), "has no schema 99"),
        (avro(AVRO_TICK)[:-3], "does not fit its schema"),
        (framed(AVRO, b""), "does not fit its schema"),
        (framed(PROTOBUF, b"\2\x10"), "does not fit its schema"),
        (framed(PROTOBUF, b"\0\xff\xff"), "does not fit its schema"),
        (protobuf("Outer.Stamped", symbol="A", price="2.5"), "`ts`"),
    ],
)
def test_a_record_at_fault_is_refused_alone(value, words, url):
    steps = decode([value, TICK], SchemaRegistry(KafkaSettings(registry_url=url)))
    assert [words in it.detail for it in steps if isinstance(it, Refusal)] == [True]
    assert len(flat(steps)) == 1


def test_without_a_registry_the_refusal_names_the_setting():
    assert "kafka.registry_url" in decode([avro(AVRO_TICK)])[0].detail


def test_a_wrong_address_or_password_refuses_no_record(url):
    def guarded(path, headers, _):
        return (
            answer(path)
            if headers["Authorization"] == f"Basic {b64encode(b'me:right').decode()}"
            else (401, {})
        )

    with pytest.raises(RegistryError, match="404"):
        decode([avro(AVRO_TICK)], SchemaRegistry(KafkaSettings(registry_url=f"{url}/elsewhere")))
    with answering(guarded) as address:
        login = {"registry_url": address, "registry_username": "me"}
        with pytest.raises(RegistryError, match="401"):
            decode([avro(AVRO_TICK)], SchemaRegistry(KafkaSettings(**login, registry_password="wrong")))
        assert flat(
            decode([avro(AVRO_TICK)], SchemaRegistry(KafkaSettings(**login, registry_password="right")))
        )
