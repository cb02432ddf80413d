"""`tetens check`: whether `tetens value` would take a book and basis, and how it reads them."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tetens.cli import options
from tetens.cli.console import encoding, tell
from tetens.cli.value import value_quietly
from tetens.errors import InputError

if TYPE_CHECKING:
    from tetens.portfolio.results.result import Result

_MOST_LISTED = 200


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "check",
        help="check a book and basis, and show how they are read",
        description="Check a book and basis as `tetens value` does, without giving any values.",
    )
    options.add_book(parser)
    parser.add_argument(
        "--by", action="append", metavar="COLUMN", help="a column that will group the summary"
    )
    parser.add_argument(
        "--rejects",
        metavar="FILE",
        type=options.file_name,
        help="write the bad rows with their reasons, and pass the rest",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.portfolio.checks.faults import RowsRefusedError

    given = {"basis": args.basis, "by": args.by or (), **options.reading(args)}
    given |= options.scope(args)
    given["percentiles"] = ()  # it shows no fund, so it has none to warn of
    # Some faults show only in the arithmetic, so the book is valued and the values are dropped.
    try:
        result = value_quietly(args.policies, rejects=args.rejects or False, **given)
    except RowsRefusedError:
        with suppress(InputError):
            _show_faults(args.policies, given)
        raise
    _show(result, result.warnings)
    rest = "The other rows" if result.summary["rows_rejected"][-1] else "The book"
    count = len(set(result.warnings))
    warned = f", with {count} warning{'s' * (count > 1)}" if count else ""
    print(f"\n{rest} can be valued{warned}.")


def _show_faults(policies: str, given: dict[str, Any]) -> None:
    """Go through the book again with its bad rows set aside, on disk as they may be many."""
    from tempfile import TemporaryDirectory

    import polars as pl

    from tetens.portfolio.checks.faults import LEFT_OUT
    from tetens.report.text import printable

    with TemporaryDirectory() as folder:
        rejects = Path(folder, "rejects.parquet")
        result = value_quietly(policies, rejects=rejects, **given)
        with rejects.open("rb") as file:
            listed = pl.read_parquet(
                file, columns=["reject_row", "reject_reason"], n_rows=_MOST_LISTED
            ).rows()
    _show(result, [warning for warning in result.warnings if not warning.endswith(LEFT_OUT)])
    print("\nFaults")
    for row, reason in listed:
        print(printable(f"  row {row}: {reason}"))
    if more := result.summary["rows_rejected"][-1] - len(listed):
        print(f"  and {more:,} more; --rejects FILE lists them all")
    sys.stdout.flush()


def _show(result: "Result", warnings: list[str]) -> None:
    from tetens.report.grid import facts
    from tetens.report.terminal import reading_text

    parts = [reading_text(result, encoding())]
    parts += [facts(cells, encoding())] if (cells := result.basis._cells_read) else []
    tell("\n\n".join(parts), result.notes, warnings)
