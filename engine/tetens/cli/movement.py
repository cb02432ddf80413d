"""`tetens movement`: why the reserve moved between two valuations."""

import argparse

import tetens
from tetens.cli import flags, options
from tetens.cli.console import encoding, tell
from tetens.cli.progress import quietly

_FLAGS = ("--out", "--summary", "--by", "--report", "--record", "--threads")


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "movement",
        help="explain the change in the reserve between two valuations",
        description="Split the change in the reserve between two valuations into ageing, exits, "
        "changes, new business and each change of basis. Rows are matched by policy_id.",
    )
    options.add_input(parser, "opening", "the earlier book")
    options.add_input(parser, "closing", "the later book")
    for flag, which in (("--opening-basis", "earlier"), ("--basis", "later")):
        words = f"the {which} valuation's assumptions, with its valuation_date"
        parser.add_argument(flag, metavar="FILE", type=options.file_name, required=True, help=words)
    options.add_reading(parser)
    options.add_scope(parser)
    flags.add_results(parser, _FLAGS)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.movement import movement_text

    books = args.opening, args.closing
    with quietly() as bar:
        result = tetens.movement(
            *books, args.opening_basis, keep_policies=False, progress=bar, **flags.given(args)
        )
    tell(movement_text(result, encoding()), result.notes, result.warnings)
