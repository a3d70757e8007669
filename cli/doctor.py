"""`bubblewatch doctor`."""

from collections import Counter
from typing import Annotated

import typer

from bubblewatch.batch.presentation import Section, Summary, Table
from bubblewatch.cli import configuration as flags
from bubblewatch.cli.output import JsonOption, emit
from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.doctor import ROLES, examine


def command(
    role: Annotated[
        list[str] | None,
        typer.Option(
            metavar="|".join(ROLES), help="The command that this login is for. Repeatable.  [default: all]"
        ),
    ] = None,
    kafka: flags.KafkaOption = None,
    redis: flags.RedisOption = None,
    config: flags.ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check Kafka and Redis, and say how to cure what is wrong. Exits with 1 on an error."""
    if unknown := set(role or ()) - ROLES.keys():
        raise InputError(f"--role must be one of {', '.join(ROLES)}, not {min(unknown)!r}")
    findings = examine(
        flags.service_settings(config, {"kafka.servers": kafka, "redis.url": redis}), role or ROLES
    )
    counts = Counter(it.level for it in findings)
    passed = Table(("of", "found"), [(it.subject, it.message) for it in findings if it.level == "ok"])
    sections = [Section("In order", [passed])] * bool(counts["ok"]) + [
        Section(f"{level.title()}s", [str(it) for it in findings if it.level == level])
        for level in ("warning", "error")
        if counts[level]
    ]
    title = f"{counts['error']} error(s) and {counts['warning']} warning(s)"
    emit(
        Summary(title, sections),
        {"ok": not counts["error"], "findings": findings},
        as_json=as_json,
        report=None,
    )
    raise typer.Exit(bool(counts["error"]))
