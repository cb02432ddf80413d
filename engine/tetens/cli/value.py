"""`tetens value`: value a book."""

import argparse

from tetens.cli import flags, options
from tetens.cli.valuing import show, value_quietly

_FLAGS = (
    *("--out", "--summary", "--by", "--percentile", "--rejects", "--cashflows"),
    *("--cashflow-period", "--extra", "--zillmer", "--report", "--record", "--threads"),
    *("--scenarios", "--workers", "--scheduler"),
)


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "value",
        help="value a book of policies",
        description="Value a book: EPVs, premiums, reserves, loss variance and fund percentiles.",
    )
    flags.add(parser, _FLAGS)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    show(value_quietly(args.policies, **flags.given(args)))
