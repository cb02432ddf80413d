"""Time and memory of whole runs: files, sizes and start-up."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from processes import Command, peak_bytes, python, run, tetens

from tetens.bench import NAMES, ROWS
from tetens.bench.books import BOOKS, plain
from tetens.bench.report import figure, machine, markdown
from tetens.bench.timing import best_times, seconds, time_books, valuation
from tetens.cli.options import whole_number
from tetens.io.results import PARQUET_COMPRESSION

SMALL = 1000
FORMATS = ("parquet", "arrow", "csv")
_COPY = "import sys, polars as pl; pl.{}(sys.argv[1]).{}(sys.argv[2], compression=sys.argv[3])"

Options = argparse.Namespace


def parquet(args: Options, folder: Path) -> str:
    """Parquet to Parquet, against Polars copying the result file"""
    books = {"plain": folder / "plain.parquet", "sample": folder / "sample.parquet"}
    plain(args.rows).write_parquet(books["plain"], compression=PARQUET_COMPRESSION)
    run(tetens("sample", args.rows, "--out", books["sample"]))
    out, rows = folder / "results.parquet", []
    copies = [
        python(_COPY.format(*calls), out, folder / "copy.parquet", PARQUET_COMPRESSION)
        for calls in (("scan_parquet", "sink_parquet"), ("read_parquet", "write_parquet"))
    ]
    for name, book in books.items():
        own, *theirs = _best([tetens("value", book, "--out", out), *copies], rounds=3)
        cells = (out.stat().st_size / 2**20, own, min(theirs), own / min(theirs))
        rows.append((name, f"{args.rows:,}", *map(figure, cells)))
    headers = ("Book", "Rows", "Result (MiB)", "tetens (s)", "Polars copy (s)", "Ratio")
    note = f"Both write {PARQUET_COMPRESSION}. The copy is the faster of streaming and eager."
    return f"{markdown(headers, rows)}\n\n{note}"


def memory(args: Options, folder: Path) -> str:
    """Peak memory of `tetens value`, from a file to another of its format"""
    if sys.platform == "win32":
        return "Not measured on Windows."
    rows = []
    for suffix in args.format or FORMATS:
        book, out = folder / f"book.{suffix}", folder / f"results.{suffix}"
        value = tetens("value", book, "--out", out)
        # A small run first, so that the compiler's memory is not counted.
        run(tetens("sample", SMALL, "--out", book))
        run(value)
        run(tetens("sample", args.rows, "--out", book))
        sizes = (peak_bytes(value), book.stat().st_size, out.stat().st_size)
        rows.append((suffix, f"{args.rows:,}", *(figure(size / 2**20) for size in sizes)))
        book.unlink()
        out.unlink()
    return markdown(("Format", "Rows", "Peak (MiB)", "Book (MiB)", "Result (MiB)"), rows)


def scaling(args: Options, folder: Path) -> str:
    """Time for a policy, by the size of the book in memory"""
    rows = []
    for name in args.book or ("plain", "real"):
        timings = [timing for size in args.sizes for timing in time_books([name], size)]
        for t in timings:
            cells = (1e9 / t.rate, timings[0].rate / t.rate, t.floors)
            rows.append((name, f"{t.rows:,}", *map(figure, cells)))
    return markdown(("Book", "Rows", "Nanoseconds", "Over the first size", "Over floor"), rows)


def call(args: Options, folder: Path) -> str:
    """A warm call on 1,000 rows"""
    names = args.book or ("plain", "real", "rated")
    calls = [partial(valuation, BOOKS[n].policies(SMALL), BOOKS[n].basis()) for n in names]
    times = (figure(1e3 * time) for time in best_times(calls, rounds=100))
    return markdown(("Book", "Milliseconds"), zip(names, times, strict=True))


def cashflows(args: Options, folder: Path) -> str:
    """A valuation with cash flows, against the rated book's valuation alone"""
    rows, rated = 10**6, BOOKS["rated"]
    calls = {("rated", "none"): partial(valuation, rated.policies(rows), rated.basis())}
    for name in args.book or ("plain", "real", "rated"):
        book, basis = BOOKS[name].policies(rows), BOOKS[name].basis()
        for period in ("year", "month"):
            calls[name, period] = partial(
                valuation, book, basis, cashflows=True, cashflow_period=period
            )
    times = best_times(list(calls.values()), rounds=3)
    lines = (
        (*key, figure(time), figure(time / times[0]))
        for key, time in zip(calls, times, strict=True)
    )
    return markdown(("Book", "Cash flows", "Seconds", "Ratio"), lines)


def startup(args: Options, folder: Path) -> str:
    """A warm run on a file of 1,000 rows, against importing the libraries"""
    commands = {'`python -c "import numba, polars"`': python("import numba, polars")}
    for suffix in args.format or FORMATS:
        book, out = f"book.{suffix}", f"results.{suffix}"
        run(tetens("sample", SMALL, "--out", folder / book))
        label = f"`tetens value {book} --out {out}`"
        commands[label] = tetens("value", folder / book, "--out", folder / out)
    commands["`tetens --help`"] = tetens("--help")
    times = dict(zip(commands, _best(list(commands.values()), rounds=7), strict=True))
    imports = next(iter(times.values()))
    rows = ((name, figure(time), figure(time / imports)) for name, time in times.items())
    return markdown(("Command", "Seconds", "Over the imports"), rows)


def cold(args: Options, folder: Path) -> str:
    """`tetens demo` with no compiled kernels, and then with them"""
    demo = partial(run, tetens("demo"), {"NUMBA_CACHE_DIR": str(folder)})
    rows = [(name, figure(seconds(demo))) for name in ("first", "second")]
    return markdown(("Run", "Seconds"), rows)


def _best(commands: list[Command], rounds: int) -> list[float]:
    return best_times([partial(run, command) for command in commands], rounds, budget=20.0)


PARTS: dict[str, Callable[[Options, Path], str]] = {
    part.__name__: part for part in (parquet, memory, scaling, call, cashflows, startup, cold)
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="With no part named, all run.")
    add, size = parser.add_argument, partial(parser.add_argument, type=whole_number(1), metavar="N")
    for name, part in PARTS.items():
        add(f"--{name}", action="store_true", help=part.__doc__)
    size("--rows", default=ROWS, help=f"for --parquet and --memory (default: {ROWS:,})")
    size("--sizes", nargs="+", default=(10**6, 10**7, 5 * 10**7), help="for --scaling")
    add("--book", action="append", choices=NAMES, help="for --scaling and --call")
    add("--format", action="append", choices=FORMATS, help="for --memory and --startup")
    add("--folder", type=Path, help="where the files go while they are needed")
    args = parser.parse_args(argv)
    print(machine(), flush=True)
    for name in [name for name in PARTS if getattr(args, name)] or PARTS:
        with tempfile.TemporaryDirectory(prefix="tetens-", dir=args.folder) as folder:
            print(f"\n## {PARTS[name].__doc__}\n\n{PARTS[name](args, Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
