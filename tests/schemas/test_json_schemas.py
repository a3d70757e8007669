import json

import jsonschema
import msgspec
import pytest

from bubblewatch.engine import Monitor
from bubblewatch.schemas.alerts import Alert
from bubblewatch.schemas.generate import RECORDS, schema_path, schema_text
from tests.release.later import LATER_ALERT


@pytest.mark.parametrize("name", RECORDS)
def test_the_committed_schema_is_current(name):
    assert schema_path(name).read_text(encoding="utf-8") == schema_text(name), "run `make schemas`"
    jsonschema.Draft202012Validator.check_schema(json.loads(schema_text(name)))


def test_the_schemas_take_the_words_and_fields_of_a_later_release():
    monitor = Monitor(row_label="1d")
    alerts = monitor.update_many("NEW", ["2024-03-04", "2024-03-05", "2024-03-06"], [10, 13, 17])
    later = json.loads(msgspec.json.encode(Alert.of(alerts[0]))) | LATER_ALERT
    validator = jsonschema.Draft202012Validator(json.loads(schema_text("alert")))
    assert validator.is_valid(later) and not validator.is_valid(later | {"kind": 3})


def test_the_tick_schema_takes_what_the_worker_takes():
    validator = jsonschema.Draft202012Validator(json.loads(schema_text("tick")))
    tick = {"symbol": "BTC-USD", "ts": 1700000000000, "price": 37000.5}
    assert all(
        map(validator.is_valid, [tick, [tick, tick], tick | {"ts": "2023-11-14T22:13:20Z", "size": 2}])
    )
    assert not any(map(validator.is_valid, [{"symbol": "A"}, tick | {"price": "1,5"}, tick | {"version": 2}]))
    assert validator.is_valid(tick | {"price": "101.25"})
