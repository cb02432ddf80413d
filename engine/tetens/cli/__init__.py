"""The `tetens` command.

Each command is a module with `add(commands)`, which adds its parser and sets `run`. A command
imports the engine inside `run`, so that `--help` stays quick.
"""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from tetens._version import VERSION
from tetens.cli import console
from tetens.cli.console import ReaderGone, watching_streams
from tetens.cli.parsing import Parser
from tetens.errors import InputError

COMMANDS = (
    "demo",
    "sample",
    "init",
    "check",
    "value",
    "movement",
    "risk",
    "profit",
    "project",
    "experience",
    "pension",
    "explain",
    "table",
    "bench",
)

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="tetens",
        description="Value life insurance and annuity portfolios.",
        epilog="Start with `tetens demo`. `tetens COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"tetens {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        import_module(f"tetens.cli.{name}").add(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    console.tolerate_any_text()
    with watching_streams():
        try:
            with console.stop_on_signals():
                status = _run(argv)
                sys.stdout.flush()
                return status
        except InputError as error:
            return _last_words(f"Error: {error}", _BAD_INPUT)
        except KeyboardInterrupt:
            return _last_words("Stopped.", _INTERRUPTED)
        except ReaderGone:
            return _last_words("", _BROKEN_PIPE)


def _last_words(message: str, status: int) -> int:
    """There may be nobody left to read them."""
    with suppress(ReaderGone, InputError):
        sys.stdout.flush()
    with suppress(ReaderGone, InputError):
        if message:
            console.say(message)
    return status


def script() -> int:
    """`main` for a process of its own, which need not collect the modules that it imports."""
    gc.set_threshold(100_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we need none
    try:
        return main()
    finally:
        gc.freeze()


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if "run" not in args:
        parser.print_help()
        return 0
    console.take_back_interrupts()
    return args.run(args) or 0
