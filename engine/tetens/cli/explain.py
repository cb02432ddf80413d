"""`tetens explain`: the working behind one policy's value."""

import argparse

from tetens.cli import options
from tetens.cli.console import tell
from tetens.cli.progress import compile_notice


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "explain",
        help="show the working for one policy",
        description="Show how one row was read, and its cash flows and reserves year by year.",
    )
    options.add_book(parser)
    add = parser.add_argument_group("which policy").add_argument
    add("--policy", metavar="ID", help="its policy_id")
    add(
        "--row",
        metavar="N",
        type=options.whole_number(1),
        help="its place in the book, from 1: for an id that is repeated or missing",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.analysis.policy.finding import find_row
    from tetens.analysis.rows import Rows
    from tetens.basis.basis import as_basis
    from tetens.report.working import working_text
    from tetens.runs.opening import open_reading

    with compile_notice():
        given = options.reading(args) | options.scope(args)
        basis = as_basis(args.basis, given.pop("valuation_date", None))
        book, reading = open_reading(args.policies, basis, **given)
        rows = Rows(reading, find_row(book, reading, args.policy, args.row))
        text = working_text(rows, basis)
    tell(text, book.notes, (*basis._warnings, *reading.warnings(), *rows.warnings()))
