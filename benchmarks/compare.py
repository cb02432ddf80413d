"""Time tetens against the floor, hand-written NumPy and Polars, and other libraries."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import polars as pl
from baselines import BASELINES
from peers import PEERS, Valuer
from plain_job import COLUMNS, largest_gap

from tetens.bench import NAMES, ROWS
from tetens.bench.bases import plain_basis
from tetens.bench.books import plain
from tetens.bench.report import books_table, figure, machine, markdown, per_second
from tetens.bench.timing import best_times, seconds, time_books, valuation
from tetens.cli.options import whole_number

PARTS = ("books", "baselines", "peers")
TOLERANCE = 1e-9
NOTES = f"""\
- A difference is the largest in any policy and column, over the value plus one unit of cover.
- Each rival gives these columns: {", ".join(COLUMNS)}.
  Only tetens checks its input. The scripts also give totals, and use as many threads as tetens.
- A library runs on one thread and gives insurance and endowment factors with their second moments.
  The benchmark makes the five columns of those."""


@dataclass(frozen=True)
class Entry:
    name: str
    rows: int
    rate: float
    gap: float | None = None


def time_plain(rows: int, baselines: bool, peer_seconds: float | None) -> Iterator[Entry]:
    """tetens first, then its rivals."""
    book, basis = plain(rows), plain_basis()
    scripts = BASELINES if baselines else {}
    rivals = [partial(script, book) for script in scripts.values()]
    own, *times = best_times([partial(valuation, book, basis), *rivals], budget=10.0)
    yield Entry("tetens", rows, rows / own)
    ours, _ = valuation(book, basis)
    for (name, script), time in zip(scripts.items(), times, strict=True):
        yield Entry(name, rows, rows / time, largest_gap(script(book)[0], ours))
    if peer_seconds is None:
        return
    for peer in PEERS:
        if not peer.installed:
            print(f'No {peer.name}: python -m pip install ".[peers]"', file=sys.stderr)
            continue
        value = peer.prepare()
        part = _sized(value, book, peer_seconds)
        gap = largest_gap(value(part), ours.head(part.height))
        time = min(seconds(partial(value, part)) for _ in range(3))
        name = f"{peer.name} {version(peer.name)}, {peer.route}"
        yield Entry(name, part.height, part.height / time, gap)


def _sized(value: Valuer, book: pl.DataFrame, target: float) -> pl.DataFrame:
    """The first policies of the book, as many as take about `target` seconds."""
    rows = 64
    while (time := seconds(partial(value, book.head(rows)))) < target / 2 and rows < book.height:
        rows *= 2
    return book.head(max(int(rows * target / time), 1))


def plain_table(entries: list[Entry]) -> str:
    headers = ("Plain book", "Rows", "Policies a second", "Time over tetens", "Difference")
    rows = (
        (
            *(entry.name, f"{entry.rows:,}", per_second(entry.rate)),
            figure(entries[0].rate / entry.rate),
            "" if entry.gap is None else f"{entry.gap:.0e}",
        )
        for entry in entries
    )
    return f"{markdown(headers, rows)}\n\n{NOTES}"


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, epilog="With no part named, all run.")
    add = parser.add_argument
    add("--books", action="store_true", help="tetens on each book, against the floor")
    add("--baselines", action="store_true", help="NumPy and Polars on the plain book")
    add("--peers", action="store_true", help="the libraries of the peers extra on the plain book")
    add("--rows", type=whole_number(1), default=ROWS, metavar="N", help=f"default: {ROWS:,}")
    add("--book", action="append", choices=NAMES, help="only this book; may be repeated")
    add("--peer-seconds", type=float, default=2.0, metavar="S", help="one library run (default: 2)")
    add("--chart", type=Path, metavar="FILE.svg", help="also draw the rates")
    args = parser.parse_args(argv)
    if args.chart and not find_spec("matplotlib"):
        parser.error('--chart needs matplotlib: python -m pip install ".[peers]"')
    if args.chart and not args.chart.parent.is_dir():
        parser.error(f"there is no folder {args.chart.parent}")
    if not any(getattr(args, part) for part in PARTS):
        vars(args).update(dict.fromkeys(PARTS, True))
    return args


def main(argv: list[str] | None = None) -> int:
    args = parse(argv)
    print(machine(), flush=True)
    timings, entries = [], []
    if args.books:
        timings = list(time_books(args.book or NAMES, args.rows))
        print(f"\n{books_table(timings)}", flush=True)
    if args.baselines or args.peers:
        entries = list(
            time_plain(args.rows, args.baselines, args.peer_seconds if args.peers else None)
        )
        print(f"\n{plain_table(entries)}")
    # Written so that a difference of NaN fails too.
    if wrong := [entry.name for entry in entries[1:] if not (entry.gap or 0.0) <= TOLERANCE]:
        print(f"These disagree with tetens: {'; '.join(wrong)}", file=sys.stderr)
        return 1
    if args.chart:
        from chart import draw

        others = [t for t in timings if t.name != "plain" or not entries]
        groups = {
            "The plain book": {entry.name: entry.rate for entry in entries},
            "Other books": {f"tetens, {t.name}": t.rate for t in others},
        }
        draw(args.chart, groups, machine().splitlines()[0])
    return 0


if __name__ == "__main__":
    sys.exit(main())
