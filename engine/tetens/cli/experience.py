"""`tetens experience`: exposure, rates and fitted laws from a census."""

import argparse
from typing import Any

import tetens
from tetens.cli import options
from tetens.cli.console import tell
from tetens.cli.progress import quietly

_FILE = {"metavar": "FILE", "type": options.file_name}
# fmt: off
_FLAGS: dict[str, tuple[dict[str, Any], str]] = {
    "event": ({"metavar": "STATUS", "action": "append"},
              "the status to study, such as death; may be repeated"),
    "start": ({"metavar": "DATE"}, "the study's first day (default: each record's own)"),
    "end": ({"metavar": "DATE"}, "the study's last day, as 2025-12-31; needed with dates"),
    "basis": (_FILE, "find actual over expected on this basis's mortality"),
    "by": ({"metavar": "COLUMN", "action": "append"}, "group the results; may be repeated"),
    "scale": ({"choices": ("age", "policy_year", "calendar_year")},
              "what the rates are by (default: age)"),
    "fit": ({"choices": ("gompertz", "makeham")}, "fit this law to each group"),
    "confidence": ({"metavar": "P", "type": options.fraction},
                   "the intervals' level (default: 0.95)"),
    "out": (_FILE, "write the exposures and rates: .parquet, .arrow, .csv, .jsonl or .xlsx"),
    "summary": (_FILE, "write the totals, for each group and for all"),
    "survival": (_FILE, "write the Kaplan-Meier and Nelson-Aalen estimates"),
    "transitions": (_FILE, "write the forces of transition between states"),
    "table": (_FILE, "write a table for a basis, fitted or else crude: .csv or .xlsx"),
    "report": (_FILE, "draw the rates and the fit, as one .html file that works offline"),
}
# fmt: on


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "experience",
        help="find rates, actual over expected and a fitted table from a census",
        description="Find exposure, crude rates, actual over expected, survival curves and fitted "
        "laws from a census of entries and exits, or from deaths and exposures by age.",
    )
    options.add_input(parser, "census", "the entries and exits, or the deaths and exposures")
    for name, (settings, words) in _FLAGS.items():
        parser.add_argument(f"--{name}", help=words, **settings)
    options.add_reading(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.experience import experience_text

    given = {name: x for name in _FLAGS if (x := getattr(args, name)) is not None}
    with quietly():
        result = tetens.experience(args.census, **given, **options.reading(args))
    tell(experience_text(result), result.notes, result.warnings)
