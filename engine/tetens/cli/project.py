"""`tetens project`: a model of mortality, fitted to deaths and exposures and projected."""

import argparse
import json
import warnings

import tetens
from tetens.cli import options
from tetens.cli.console import say

_KEYWORDS = ("model", "link", "ages", "years", "sex", "trim_cohorts", "sheet")
_FILES = {
    "table": "write the base table, for the last fitted year",
    "scale": "write the central projection's improvement, by age and year",
    "fit": "write the fitted model as .toml, for a scenario's paths",
}


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "project",
        help="fit and project mortality from deaths and exposures",
        description="Fit Lee-Carter or Cairns-Blake-Dowd by maximum likelihood, and project it.",
    )
    add, file, whole = parser.add_argument, options.file_name, options.whole_number(0)
    add("data", metavar="DATA", type=file, help="year, age, deaths, exposure; or the HMD's deaths")
    add("exposures", metavar="EXPOSURES", type=file, nargs="?", help="the HMD's exposures")
    add("--model", default="lee_carter", metavar="NAME", help="lee_carter (the default) or cbd")
    add("--link", default="logit", metavar="NAME", help="logit (binomial, the default) or log")
    for name in ("ages", "years"):
        add(f"--{name}", nargs=2, type=whole, metavar=("FIRST", "LAST"), help=f"the {name} to fit")
    add("--sex", help="the HMD's column, or the rows with this in a column sex")
    add("--trim-cohorts", type=whole, default=0, metavar="N", help="leave out N at each end")
    add("--column", action="append", metavar="OURS=THEIRS", help="read a column from this header")
    add("--sheet", metavar="NAME", help="the workbook's sheet that holds the data")
    for name, purpose in _FILES.items():
        add(f"--{name}", metavar="FILE", type=file, help=purpose)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.grid import facts

    given = {name: getattr(args, name) for name in (*_KEYWORDS, *_FILES)}
    columns = options.pairs(args.column, "--column", "exposure=person_years")
    with warnings.catch_warnings(action="ignore", category=tetens.ValuationWarning):
        result = tetens.project_mortality(args.data, args.exposures, columns=columns, **given)
    print(facts(result.describe()))
    table, scale, fit = (json.dumps(given[name], ensure_ascii=False) for name in _FILES)
    lines = []
    if args.table and args.scale:
        improvement = f"improvement = {{ table = {scale}, base_year = {result.base_year} }}"
        lines += ["", "[mortality]", f"table = {table}", improvement]
    if args.fit:
        lines += ["", "[scenarios.longevity]", f"projection = {fit}", "paths = 1000", "seed = 1"]
    if lines:
        print("\nFor a basis in this folder, which also needs a valuation_date:", *lines, sep="\n")
    for message in result.warnings:
        say(f"Warning: {message}")
