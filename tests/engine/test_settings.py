import json
from datetime import timedelta

import pytest

from bubblewatch.engine import InputError, Settings
from tests.engine.driving import Drive, calm, explosion, priced

RULES = [{"match": "CL*", "levels": True, "desk": "energy"}, {"match": "C?", "mode": "classic"}]


def test_the_first_matching_pattern_applies_over_the_defaults():
    settings = Settings(desk="rest", alpha=0.01, symbols=RULES)
    profiles = [settings.profile(symbol) for symbol in ("CL", "CO", "cl")]
    assert [(p.desk, p.levels, p.mode, p.alpha) for p in profiles] == [
        ("energy", True, "robust", 0.01),
        ("rest", False, "classic", 0.01),
        ("rest", False, "robust", 0.01),
    ]


def test_each_symbol_runs_as_if_its_profile_were_the_only_one():
    prices, drive = priced(calm(200), explosion(80)), Drive(symbols=RULES)
    for symbol, own in (("CL", {"levels": True, "desk": "energy"}), ("CO", {"mode": "classic"}), ("X", {})):
        alerts = [alert for alert in drive.run(prices, symbol=symbol).alerts if alert.symbol == symbol]
        assert alerts and alerts == Drive(**own).run(prices, symbol=symbol).alerts


def test_settings_have_one_spelling_and_survive_json():
    settings = Settings(bars=["24h", "60s", "1m"], grace="1000ms", symbols=RULES)
    assert (settings.bars, settings.grace) == (("1m", "1d"), "1s")
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings


def test_only_what_state_is_built_from_changes_the_structure():
    def structure(**changes):
        return Settings(**changes).structure(Settings(**changes))

    assert structure() == structure(alpha=0.01, desk="x", max_as_index=1, fade_bars=9)
    rebuilt = [
        {},
        {"levels": True},
        {"detrend": True},
        {"training_bars": 50},
        {"risk_window": 99},
        {"mode": "classic"},
    ]
    assert len({structure(**changes) for changes in rebuilt}) == len(rebuilt)


def test_false_alerts_a_day():
    assert Settings().false_alerts_a_day(1000, 400) == pytest.approx((51.29, 1.0005), rel=1e-3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"alpah": 0.1}, "did you mean 'alpha'"),
        ({"alpha": 0}, "alpha must lie between"),
        ({"alpha": float("nan")}, "alpha must lie between"),
        ({"alpha": None}, "alpha must be a number"),
        ({"training_bars": 10**400}, "training_bars must lie between"),
        ({"training_bars": 50.5}, "whole number"),
        ({"training_bars": True}, "whole number"),
        ({"levels": "yes"}, "true or false"),
        ({"mode": "fast"}, "'robust' or 'classic'"),
        ({"max_as_index": -1}, "above zero"),
        ({"bad_print_factor": 1}, "at least 1.1"),
        ({"timezone": "Mars/Olympus"}, "IANA"),
        ({"timezone": "America"}, "IANA"),
        ({"timezone": ""}, "IANA"),
        ({"bars": []}, "between 1 and 8"),
        ({"bars": ["1mo"]}, "months differ"),
        ({"bars": [60]}, "such as '5m'"),
        ({"bars": "0s"}, "between 1s and 366d"),
        ({"grace": "2m"}, "narrowest bar"),
        ({"bars": "20w"}, "idle_expiry"),
        ({"symbols": [{"levels": True}]}, "with a pattern"),
        ({"symbols": [{"match": "A", "bars": ["1d"]}]}, "shared by all symbols"),
        ({"symbols": [{"match": "A", "level": True}]}, "matching 'A'; did you mean 'levels'"),
        ({"symbols": [{"match": "A", "alpha": 2}]}, "alpha must lie between"),
    ],
)
def test_bad_settings_are_refused_by_name(values, message):
    with pytest.raises(InputError, match=message):
        Settings.from_dict(values)


@pytest.mark.parametrize(
    ("spelling", "width"),
    [
        ("1D", "1d"),
        ("D", "1d"),
        ("5min", "5m"),
        ("5T", "5m"),
        ("1H", "1h"),
        ("30S", "30s"),
        ("W", "1w"),
        ("2 hours", "2h"),
        (timedelta(minutes=90), "90m"),
    ],
)
def test_widths_may_be_spelled_as_in_pandas(spelling, width):
    assert Settings(bars=spelling).to_dict() == Settings(bars=[width]).to_dict()
