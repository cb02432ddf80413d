"""`tetens profit`: a book's profit signature and its measures."""

import argparse

import tetens
from tetens.cli import flags, options
from tetens.cli.progress import quietly
from tetens.cli.value import show

_FLAGS = (
    *("--out", "--summary", "--by", "--signature", "--vectors", "--target-margin", "--gains"),
    *("--rejects", "--record", "--threads"),
)


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "profit",
        help="test a book's profit: NPV, IRR, margin and payback",
        description="Value a book, and find its expected profit in each year, with the NPV, IRR, "
        "margin and discounted payback. The earned and discount rates come from the basis's "
        "[profit] section.",
    )
    flags.add(parser, _FLAGS)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.target_margin is not None and not args.out:
        raise tetens.InputError("--target-margin finds each policy's premium; add --out FILE")
    with quietly() as bar:
        result = tetens.profit(
            args.policies, keep_policies=False, progress=bar, **flags.given(args)
        )
    show(result)
