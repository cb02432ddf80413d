"""`tetens value`: value a book."""

import argparse

from tetens.cli import options
from tetens.cli.valuing import show, value_quietly

_FILE = {"metavar": "FILE", "type": options.file_name}
_MANY = {"action": "append"}

# Each flag that is given goes to `tetens.value` as the keyword of its name, or of its `dest`.
# fmt: off
_FLAGS: dict[str, tuple[dict, str]] = {
    "--out": (_FILE, "write each policy with its results: .parquet, .arrow, .csv, .jsonl or .xlsx"),
    "--summary": (_FILE, "write the summary, in those formats or .json"),
    "--by": (_MANY | {"metavar": "COLUMN"}, "group the summary; may be repeated"),
    "--percentile": (_MANY | {"metavar": "P", "type": float, "dest": "percentiles"},
                     "a fund percentile; may be repeated (default: 0.95 and 0.995)"),
    "--rejects": (_FILE, "set bad rows aside with their reasons, and value the rest"),
    "--cashflows": (_FILE, "write the expected cash flows by period and group"),
    "--cashflow-period": ({"choices": ("year", "month")}, "their period (default: year)"),
    "--extra": (_MANY | {"metavar": "COLUMN"},
                "add fpt_reserve or paid_up_sum_assured; may be repeated"),
    "--zillmer": ({"metavar": "RATE", "type": float},
                  "add zillmer_reserve, at this share of the sum assured, such as 0.035"),
    "--report": (_FILE, "write a report with charts, as one .html file that works offline"),
    "--record": (_FILE, "write the run record as .json"),
    "--threads": ({"metavar": "N", "type": options.whole_number(1)},
                  "threads for the kernels (default: one for each core)"),
    "--workers": ({"metavar": "N", "type": options.whole_number(1)},
                  "run on a local Dask cluster of N processes; --out is then a folder of parts"),
    "--scheduler": ({"metavar": "ADDRESS"}, "run on your own Dask cluster"),
}
# fmt: on


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "value",
        help="value a book of policies",
        description="Value a book: EPVs, premiums, reserves, loss variance and fund percentiles.",
    )
    options.add_book(parser)
    group = parser.add_argument_group("results")
    keywords = [
        group.add_argument(flag, help=text, **settings).dest
        for flag, (settings, text) in _FLAGS.items()
    ]
    parser.set_defaults(run=run, keywords=keywords)


def run(args: argparse.Namespace) -> None:
    given = {name: x for name in args.keywords if (x := getattr(args, name)) is not None}
    show(value_quietly(args.policies, basis=args.basis, **options.reading(args), **given))
