"""`tetens bench`: the speed of the engine on this machine."""

import argparse

from tetens.bench import NAMES, ROWS
from tetens.cli import console
from tetens.cli.options import Commands, whole_number
from tetens.cli.progress import compile_notice
from tetens.errors import InputError


def add(commands: Commands) -> None:
    parser = commands.add_parser(
        "bench",
        help="time the engine on this machine",
        description="Time valuations of made-up books, and compare each with just reading and "
        "writing its columns (the floor). It takes a few minutes and 2 GB of memory, and longer "
        "the first time. Close other programs first.",
    )
    parser.add_argument(
        "--rows",
        type=whole_number(1),
        default=ROWS,
        metavar="N",
        help=f"policies in a book (default: {ROWS:,}); the slow books get fewer",
    )
    parser.add_argument(
        "--book",
        action="append",
        choices=NAMES,
        metavar="NAME",
        help=f"time only this made-up book; may be repeated: {', '.join(NAMES)}",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.bench.report import books_table, machine
    from tetens.bench.timing import time_books

    names, timings = list(dict.fromkeys(args.book or NAMES)), []
    console.say("Timing made-up books.")
    try:
        with compile_notice():
            for timing in time_books(names, args.rows):
                timings.append(timing)
                console.say(f"{len(timings)} of {len(names)}: {timing.name}")
    except MemoryError:
        raise InputError(f"{args.rows:,} rows do not fit in memory; lower --rows") from None
    print(f"{machine()}\n\n{books_table(timings)}")
