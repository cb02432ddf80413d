"""`tetens risk`: a book's funds from the exact distribution of its loss, and its scenarios."""

import argparse

import tetens
from tetens.cli import flags, options
from tetens.cli.progress import quietly
from tetens.cli.value import show

_FLAGS = (
    *("--summary", "--by", "--percentile", "--fund", "--simulations", "--seed", "--scenarios"),
    *("--rejects", "--report", "--record", "--threads"),
)


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "risk",
        help="find a book's exact funds, and run its scenarios",
        description="Value a book, and find its funds and tail expectations from the exact "
        "distribution of its loss, its sensitivity to interest, and the basis's scenarios.",
    )
    flags.add(parser, _FLAGS)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    with quietly() as bar:
        result = tetens.risk(args.policies, progress=bar, **flags.given(args))
    show(result)
