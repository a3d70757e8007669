"""Settings from a TOML file, `BUBBLEWATCH_*` variables and flags, in rising order."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec

from bubblewatch.schemas.errors import SettingsError
from bubblewatch.schemas.sections import Section
from bubblewatch.schemas.settings import ServiceSettings

PREFIX = "BUBBLEWATCH_"
_NOT_SETTINGS = re.compile(r"BUBBLEWATCH_(CONFIG|CACHE_DIR|TEST_.*)")
# Variables named after a flag, beside the regular BUBBLEWATCH_SECTION_KEY.
_SHORT = {
    "kafka": "kafka_servers",
    "redis": "redis_url",
    "bar": "monitor_bars",
    "mode": "monitor_mode",
    "alpha": "monitor_alpha",
    "instance_id": "worker_instance_id",
    "token": "serve_token",
}
_LISTS = {"monitor_bars", "worker_watchlist"}
_SECTIONS: dict[str, type[Section]] = {
    spec.name: spec.type
    for spec in msgspec.structs.fields(ServiceSettings)
    if isinstance(spec.type, type) and issubclass(spec.type, Section)
}


def load_settings(
    file: Path | None, environment: Mapping[str, str], flags: Mapping[str, object] | None = None
) -> ServiceSettings:
    """`flags` are by `section.key`; those that are None were not given."""
    if file is None and environment.get(f"{PREFIX}CONFIG"):
        file = Path(environment[f"{PREFIX}CONFIG"])
    document = _read_file(file) if file else {}
    for variable, text in sorted(environment.items()):
        if variable.startswith(PREFIX) and not _NOT_SETTINGS.fullmatch(variable):
            section, key, value = _from_variable(variable, text)
            document.setdefault(section, {})[key] = value
    for name, given in (flags or {}).items():
        if given is not None:
            section, key = name.split(".")
            document.setdefault(section, {})[key] = given
    try:
        return msgspec.convert(document, ServiceSettings, strict=False)
    except msgspec.ValidationError as error:
        raise SettingsError(f"invalid setting: {str(error).replace('`$.', '`')}") from None


def _read_file(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        document = tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{file} is not valid TOML: {error}") from None
    for name, section in document.items():
        if name not in ServiceSettings.__struct_fields__:
            hint = _hint(name, ServiceSettings.__struct_fields__)
            advice = (
                hint
                if isinstance(section, dict | list) and hint
                else "; settings go under a section, such as [monitor]"
            )
            raise SettingsError(f"{file}: unknown section or setting {name!r}{advice}")
        if name != "symbols" and not isinstance(section, dict):
            raise SettingsError(f"{file}: {name!r} must be a section, written [{name}]")
        for key in section if name in _SECTIONS else ():
            if key not in (known := _SECTIONS[name].__struct_fields__):
                raise SettingsError(f"{file}: unknown setting '{name}.{key}'{_hint(key, known)}")
    return document


def _from_variable(variable: str, text: str) -> tuple[str, str, object]:
    name = variable.removeprefix(PREFIX).lower()
    name = _SHORT.get(name, name)
    section, _, key = name.partition("_")
    known = [f"{title}_{field}" for title, kind in _SECTIONS.items() for field in kind.__struct_fields__]
    if name not in known and section != "monitor":
        hint = _hint(variable, [PREFIX + other.upper() for other in [*known, *_SHORT]])
        raise SettingsError(f"unknown setting {variable}{hint}")
    if name in _LISTS:
        return section, key, [item.strip() for item in text.split(",") if item.strip()]
    if section == "monitor" and key != "desk":  # the other sections' types convert their own text
        try:
            return section, key, tomllib.loads(f"value = {text.lower()}")["value"]
        except tomllib.TOMLDecodeError:
            pass
    return section, key, text


def _hint(name: str, known: Iterable[str]) -> str:
    return "".join(f"; did you mean {close!r}?" for close in get_close_matches(name, list(known), 1))
