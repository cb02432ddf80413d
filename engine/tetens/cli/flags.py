"""The flags of `value`, `risk`, `profit` and `pension`: keywords of the calls of those names."""

import argparse
from collections.abc import Iterable
from typing import Any

from tetens.cli import options

_FILE = {"metavar": "FILE", "type": options.file_name}
_MANY = {"action": "append"}

# Each flag that is given goes to the Python call as the keyword of its name, or of its `dest`.
# fmt: off
_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "--out": (_FILE, "write each row with its results: .parquet, .arrow, .csv, .jsonl or .xlsx"),
    "--summary": (_FILE, "write the summary: .csv, .xlsx, .json, .jsonl, .parquet or .arrow"),
    "--by": (_MANY | {"metavar": "COLUMN"}, "group the summary; may be repeated"),
    "--percentile": (_MANY | {"metavar": "P", "type": options.fraction, "dest": "percentiles"},
                     "the chance that a fund suffices; may be repeated (default: 0.95, 0.995)"),
    "--rejects": (_FILE, "set bad rows aside with their reasons, and value the rest"),
    "--cashflows": (_FILE, "write the expected cash flows by period and group"),
    "--cashflow-period": ({"choices": ("year", "month")}, "their period (default: year)"),
    "--extra": (_MANY | {"metavar": "COLUMN"},
                "add fpt_reserve (full preliminary term) or paid_up_sum_assured; may be repeated"),
    "--zillmer": ({"metavar": "RATE", "type": options.fraction},
                  "add zillmer_reserve, at this share of the sum assured, such as 0.035"),
    "--report": (_FILE, "write a report with charts, as one .html file that works offline"),
    "--record": (_FILE, "write what was run, for an audit, as .json: versions, basis and inputs"),
    "--threads": ({"metavar": "N", "type": options.whole_number(1)},
                  "how many processor cores to use (default: all)"),
    "--workers": ({"metavar": "N", "type": options.whole_number(1)},
                  "run on a local Dask cluster of N processes; --out is then a folder of parts"),
    "--scheduler": ({"metavar": "ADDRESS"}, "run on your own Dask cluster"),
    "--fund": ({"metavar": "AMOUNT", "type": options.amount},
               "also give the probability that this fund suffices for the whole book"),
    "--simulations": ({"metavar": "N", "type": options.whole_number(1)},
                      "also simulate the loss N times, as a check"),
    "--seed": ({"metavar": "S", "type": options.whole_number(0)},
               "the simulation's seed (default: 0)"),
    "--scenarios": (_FILE, "write the basis's scenarios for each group, and give any capital"),
    "--signature": (_FILE, "write the expected profit by group and year"),
    "--vectors": (_FILE, "write each policy's profit, reserve and asset share by year"),
    "--target-margin": ({"metavar": "SHARE", "type": options.fraction},
                        "add to --out the premium that gives this margin, such as 0.05"),
    "--gains": ({"action": "store_true"}, "split the coming year's gain by source"),
}
# fmt: on


def add(parser: argparse.ArgumentParser, flags: Iterable[str]) -> None:
    """The book's arguments, and these flags."""
    options.add_book(parser)
    add_results(parser, flags)


def add_results(parser: argparse.ArgumentParser, flags: Iterable[str]) -> None:
    add = parser.add_argument_group("results").add_argument
    keywords = [add(flag, help=_FLAGS[flag][1], **_FLAGS[flag][0]).dest for flag in flags]
    parser.set_defaults(keywords=keywords)


def given(args: argparse.Namespace) -> dict[str, Any]:
    found = {name: x for name in args.keywords if (x := getattr(args, name)) is not None}
    return {"basis": args.basis, **options.reading(args), **options.scope(args), **found}
