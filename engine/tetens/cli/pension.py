"""`tetens pension`: value the members of a pension plan."""

import argparse

import tetens
from tetens.cli import flags, options
from tetens.cli.console import tell
from tetens.cli.progress import quietly


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "pension",
        help="value the members of a pension plan",
        description="Value a plan's members: the liability and normal cost by traditional and "
        "projected unit credit, replacement ratios and retiree health benefits.",
    )
    options.add_input(parser, "members", "the plan's members")
    parser.add_argument(
        "--basis",
        metavar="FILE",
        type=options.file_name,
        required=True,
        help="the assumptions, as a .toml file with a [pension] section",
    )
    options.add_reading(parser)
    flags.add_results(parser, ("--out", "--summary", "--by", "--threads"))
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.pensions import pension_text

    with quietly() as bar:
        result = tetens.pension(args.members, keep_members=False, progress=bar, **flags.given(args))
    tell(pension_text(result), result.notes, result.warnings)
