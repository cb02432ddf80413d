"""`tetens value`: value a book. Other commands that value one print it in the same way."""

import argparse
from typing import Any

import tetens
from tetens.cli import flags, options
from tetens.cli.console import encoding, tell
from tetens.cli.progress import quietly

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


def value_quietly(policies: object, **options: Any) -> "tetens.Result":
    """Only the totals are kept."""
    with quietly() as bar:
        return tetens.value(policies, keep_policies=False, progress=bar, **options)


def show(result: "tetens.Result") -> None:
    from tetens.report.terminal import summary_text

    tell(summary_text(result, encoding()), result.notes, result.warnings)
