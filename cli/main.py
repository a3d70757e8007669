"""The entry point: finds the command, and turns bad input into one message and exit code 2."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from importlib import import_module, metadata
from typing import Annotated

import typer

from bubblewatch.cli.compiling import compiling_for
from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.errors import SettingsError

# Each command is the `command` (a function, or a Typer of subcommands) of a module in this package.
# Only the one asked for is imported: a worker should not wait for pandas and plotly.
COMMANDS = {
    "demo": "demo",
    "watch": "watch",
    "unwatch": "unwatch",
    "run": "run",
    "feed": "feed",
    "publish": "publish",
    "replay": "replay",
    "backfill": "backfill",
    "serve": "serve",
    "keeper": "keeper",
    "notify": "notify",
    "level": "levels",
    "state": "state",
    "doctor": "doctor",
    "positions": "positions",
    "risk": "risk",
    "test": "bubbles",
    "rank": "rank",
    "gct": "gct",
    "herding": "herding",
    "panel": "panel",
    "nightly": "nightly",
    "reproduce": "reproduce",
}
BAD_INPUT = 2


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bubblewatch {metadata.version('bubblewatch')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Real-time asset-bubble monitor and risk service."""


def build_app(names: list[str]) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in names:
        command = import_module(f"bubblewatch.cli.{COMMANDS[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


@contextmanager
def _loading() -> Iterator[None]:
    """Modules stay until the end, and searching them for garbage takes a sixth of a command's start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: list[str] | None = None) -> None:
    """Run one command. Always ends in `SystemExit`."""
    is_own_process = arguments is None
    arguments = sys.argv[1:] if arguments is None else arguments
    first = arguments[0] if arguments else ""
    names = [first] if first in COMMANDS else [] if first == "--version" else list(COMMANDS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal without χ or ² must not end the command
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with ExitStack() as running:
            with _loading() if is_own_process else nullcontext():
                running.enter_context(compiling_for("" if "--help" in arguments else first))
                app = build_app(names)
            app(args=arguments, prog_name="bubblewatch")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except (InputError, SettingsError, OSError) as error:
        message = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(error))
        print(f"error: {message}", file=sys.stderr)
        sys.exit(BAD_INPUT)
