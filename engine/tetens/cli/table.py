"""`tetens table`: a basis's life table."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tetens.cli import options
from tetens.cli.console import tell
from tetens.cli.progress import compile_notice
from tetens.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_PLACES = {"qx": 8, "lx": 2, "dx": 2, "ex": 4, "ex_complete": 4}


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "table",
        help="print a basis's life table",
        description="Print a life table with life expectancies and commutation columns.",
    )
    options.add_basis(parser)
    parser.add_argument(
        "--set",
        action="append",
        metavar="COLUMN=VALUE",
        help="choose or rate the table, as in sex=F; issue_age=40 follows that age's select rates",
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=options.file_name,
        help="write it in full precision instead: .parquet, .arrow, .csv, .jsonl or .xlsx",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.analysis.policy.table import life_table
    from tetens.basis.basis import as_basis
    from tetens.io.results import TABLE_SUFFIXES, Outputs, write_batches
    from tetens.report.grid import facts
    from tetens.report.text import printable

    basis = as_basis(args.basis)
    columns: dict[str, Any] = options.pairs(args.set, "--set", "sex=F")
    if "basis" in columns:
        raise InputError("--set basis is not a column; give --basis FILE")
    with Outputs(basis._files) as outputs, compile_notice():
        path = outputs.reserve(Path(args.out), TABLE_SUFFIXES) if args.out else None
        table = life_table(basis, **columns)
        if path:
            write_batches(path, [table])
    used = [line for line in basis.describe() if not line[0].startswith(("Pricing", "Expenses"))]
    used += basis._cells_read
    used += [("For", ", ".join(f"{n} = {x}" for n, x in columns.items()))] if columns else []
    text = f"Wrote {table.height} ages to {printable(args.out)}." if args.out else _text(table)
    tell(f"{facts(used)}\n\n{text}", warnings=basis._warnings)


def _text(table: "pl.DataFrame") -> str:
    from tetens.report.grid import grid, number

    names = [name for name in table.columns if name not in ("age", "px")]
    lines = [
        [f"{row['age']:g}", *(number(row[name], _PLACES.get(name, 3)) for name in names)]
        for row in table.to_dicts()
    ]
    return grid([["age", *names], *lines])
