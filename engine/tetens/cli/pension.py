"""`tetens pension`: value the members of a pension plan."""

import argparse
import sys

import tetens
from tetens.cli import options
from tetens.cli.console import say
from tetens.cli.valuing import quietly


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "pension",
        help="value the members of a pension plan",
        description="Value a plan's members: the liability and normal cost by traditional and "
        "projected unit credit, replacement ratios and retiree health benefits.",
    )
    add, name = parser.add_argument, options.file_name
    add("members", metavar="MEMBERS", type=name, help="a file, a folder or a quoted pattern")
    add("--basis", metavar="FILE", type=name, required=True, help="a basis with a [pension] plan")
    add("--out", metavar="FILE", type=name, help="write each member with the results")
    add("--summary", metavar="FILE", type=name, help="write the summary")
    add("--by", metavar="COLUMN", action="append", help="group the summary; may be repeated")
    add("--threads", metavar="N", type=options.whole_number(1), help="default: one for each core")
    options.add_reading(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.pensions import pension_text
    from tetens.report.text import SPELL_OUT

    given = {name: getattr(args, name) for name in ("by", "out", "summary", "threads")}
    given |= options.reading(args)
    with quietly() as bar:
        result = tetens.pension(args.members, args.basis, keep_members=False, progress=bar, **given)
    for note in result.notes:
        say(f"Note: {note}")
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(pension_text(result).encode(encoding, SPELL_OUT).decode(encoding), flush=True)
    finally:
        for warning in result.warnings:
            say(f"Warning: {warning}")
