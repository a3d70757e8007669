import pytest

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.loading import load_settings
from bubblewatch.schemas.sections import read_secret


def load(tmp_path, text="", environment=None, flags=None, encoding="utf-8"):
    (tmp_path / "settings.toml").write_text(text, encoding=encoding)
    return load_settings(tmp_path / "settings.toml", environment or {}, flags)


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    text = "[worker]\nport = 1\nhost = 'file'\ntop_symbols = 1"
    variables = {"BUBBLEWATCH_WORKER_PORT": "2", "BUBBLEWATCH_WORKER_TOP_SYMBOLS": "2", "PATH": "x"}
    worker = load(tmp_path, text, variables, {"worker.port": 3, "worker.host": None}).worker
    assert (worker.host, worker.top_symbols, worker.port) == ("file", 2, 3)


def test_variables_take_their_types(tmp_path):
    variables = {
        "BAR": "1m, 1d",
        "ALPHA": "1e-2",
        "MONITOR_LEVELS": "True",
        "MONITOR_DESK": "007",
        "MONITOR_GRACE": "2s",
    }
    variables |= {
        "REDIS_CLUSTER": "true",
        "REDIS_PASSWORD": "1234",
        "KAFKA": "k:1",
        "CACHE_DIR": "x",
        "TEST_DATA": "x",
    }
    settings = load(tmp_path, environment={f"BUBBLEWATCH_{name}": value for name, value in variables.items()})
    assert settings.engine == {
        "bars": ["1m", "1d"],
        "alpha": 0.01,
        "levels": True,
        "desk": "007",
        "grace": "2s",
    }
    assert (settings.redis.cluster, settings.redis.password, settings.kafka.servers) == (True, "1234", "k:1")
    assert "1234" not in repr(settings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    assert load(tmp_path, "[monitor]\r\ndesk = 'Zürich'\r\n", encoding=encoding).engine == {"desk": "Zürich"}


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        ("[kafka]\nserver = 'x'", {}, "'kafka.server'; did you mean 'servers'"),
        ("[kafak]\nservers = 'x'", {}, "'kafak'; did you mean 'kafka'"),
        ("alpha = 0.1", {}, r"'alpha'; settings go under a section"),
        ("[worker]\nport = 70000", {}, "worker.port"),
        ("[worker", {}, "not valid TOML"),
        ("", {"BUBBLEWATCH_REDIS_ULR": "x"}, "BUBBLEWATCH_REDIS_ULR; did you mean 'BUBBLEWATCH_REDIS_URL'"),
    ],
)
def test_mistakes_are_refused_by_name(tmp_path, text, environment, message):
    with pytest.raises(SettingsError, match=message):
        load(tmp_path, text, environment)


def test_a_misspelt_monitor_setting_stops_any_command(cli, tmp_path):
    (tmp_path / "settings.toml").write_text("[[symbols]]\nmatch = 'A*'\nalpah = 0.1")
    outcome = cli("state", "inspect", "--config", tmp_path / "settings.toml")
    assert (outcome.code, "'alpah' for symbols matching 'A*'; did you mean 'alpha'" in outcome.err) == (
        2,
        True,
    )


def test_a_secret_file_gives_its_first_line(tmp_path):
    (tmp_path / "secret").write_bytes(b"pass word\r\n")
    assert read_secret(None, str(tmp_path / "secret"), "redis.password") == "pass word"
    with pytest.raises(SettingsError, match=r"redis\.password_file"):
        read_secret(None, str(tmp_path / "absent"), "redis.password")
