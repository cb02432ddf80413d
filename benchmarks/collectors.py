"""What cash flows, profit tests, risk and shared lives cost, over the floor.

    python benchmarks/collectors.py [--rows N] [JOB or BOOK ...]

Each figure is a job's processor time for one policy, on one thread, over the floor's for one row in
the same run. The last column is a plain valuation of the same book, for comparison.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import polars as pl

import tetens
from tetens.bench import office
from tetens.bench.books import BOOKS, plain
from tetens.bench.floor import floors

FLOOR_ROWS, RISK_ROWS, REPEATS = 10_000_000, 200_000, 3
LINES = ("term_lapses", "mortgage", "annuity_with_spouse", "income_protection")
JOBS: dict[str, tuple[Callable[..., object], tuple[str, ...]]] = {
    "cashflows": (partial(tetens.value, cashflows=True, cashflow_period="month"), LINES),
    "profit": (tetens.profit, LINES),
    "risk": (tetens.risk, ("real", *LINES)),
    # Only a single life with no model may share a life_id.
    "life_id": (tetens.value, ("real", "term_lapses", "mortgage")),
}


def seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def in_pairs(book: pl.DataFrame) -> pl.DataFrame:
    """Each odd row becomes a second policy on the life before it, with its own amount."""
    life = pl.int_range(book.height) // 2
    own = ("sum_assured", "premium", "product")
    return book.with_columns(pl.exclude(own).gather(2 * life), life_id=life)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only these jobs, or these books")
    parser.add_argument("--rows", type=int, default=50_000, help="in each of the office's lines")
    args = parser.parse_args()
    jobs = [name for name in args.names if name in JOBS] or [*JOBS]
    books = [name for name in args.names if name not in JOBS]
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    floor = min(map(seconds, floors(plain(FLOOR_ROWS), 1))) / FLOOR_ROWS
    print(f"The floor is {floor * 1e9:.1f} ns a row.")
    print(f"{'Job':11}{'Book':22}{'Rows':>8}{'Ratio':>8}{'Value':>8}")
    for job in jobs:
        run, usual = JOBS[job]
        for name in books or usual:
            if name in office.LINES:
                book, basis = office.line(name, args.rows)
            else:
                book, basis = BOOKS[name].policies(RISK_ROWS), BOOKS[name].basis()
            given = in_pairs(book) if job == "life_id" else book
            run(given.head(500), basis, threads=1)
            ratios = (
                seconds(partial(call, frame, basis, threads=1)) / book.height / floor
                for call, frame in ((run, given), (tetens.value, book))
            )
            figures = "".join(f"{x:8,.0f}" for x in (book.height, *ratios))
            print(f"{job:11}{name:22}{figures}", flush=True)


if __name__ == "__main__":
    main()
