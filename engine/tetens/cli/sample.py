"""`tetens sample`: write a made-up book."""

import argparse
from pathlib import Path

from tetens.cli import options
from tetens.cli.progress import Bar


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "sample",
        help="write a made-up book of any size",
        description="Write a made-up book of the five products, valid on the default basis.",
    )
    add = parser.add_argument
    add("rows", metavar="N", type=options.whole_number(0), help="the number of policies")
    add(
        "--out",
        metavar="FILE",
        type=options.file_name,
        required=True,
        help="where to write it: .parquet, .arrow, .csv, .jsonl or .xlsx",
    )
    add(
        "--seed",
        metavar="S",
        type=options.whole_number(0),
        default=0,
        help="the same seed gives the same book (default: 0)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.io.results import TABLE_SUFFIXES, Appender, Outputs
    from tetens.io.results.sheets import check_size, is_workbook
    from tetens.portfolio.sample import sample_batches
    from tetens.report.text import printable

    if is_workbook(args.out):
        check_size(f"{args.out}: the book", args.rows)
    with Outputs([]) as outputs, Bar("Writing") as bar:
        done = 0
        with Appender(outputs.reserve(Path(args.out), TABLE_SUFFIXES)) as table:
            for batch in sample_batches(args.rows, args.seed):
                table.write(batch)
                done += batch.height
                bar(done, done / max(args.rows, 1))
    print(f"Wrote {done:,} {'policy' if done == 1 else 'policies'} to {printable(args.out)}")
