"""`tetens demo`: value a made-up book, and time it."""

import argparse
import time

from tetens.cli import options
from tetens.cli.value import show, value_quietly

ROWS = 1_000_000
_WARM_UP_ROWS = 1000


def add(commands: options.Commands) -> None:
    text = f"value a made-up book of {ROWS:,} policies"
    parser = commands.add_parser("demo", help=text, description=f"{text.capitalize()}.")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.portfolio.sample import sample_book

    book = sample_book(ROWS)
    started = time.perf_counter()
    value_quietly(book.head(_WARM_UP_ROWS), by="product")
    ready = time.perf_counter()
    result = value_quietly(book, by="product")
    seconds = time.perf_counter() - ready
    show(result)
    print(
        f"\nValued {book.height:,} policies in {1000 * seconds:,.1f} ms, after "
        f"{ready - started:.1f} s to get the engine ready.\n"
        "Next: tetens sample 1000 --out book.csv, then tetens value book.csv --by sex"
    )
