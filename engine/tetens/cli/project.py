"""`tetens project`: a model of mortality, fitted to deaths and exposures and projected."""

import argparse
import json

import tetens
from tetens.cli import options
from tetens.cli.console import tell
from tetens.cli.progress import quietly

_KEYWORDS = ("model", "link", "ages", "years", "sex", "trim_cohorts", "jump_off", "sheet")
_EXAMPLE = "exposure=person_years"
_FILES = {
    "table": "write the base table, for the last fitted year",
    "improvement": "write the projected improvement scale, by age and year",
    "projection": "write the fitted model as .toml, for `tetens risk` to simulate from",
}


def add(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "project",
        help="fit and project mortality from deaths and exposures",
        description="Fit Lee-Carter or Cairns-Blake-Dowd by maximum likelihood, and project it.",
    )
    add, file, whole = parser.add_argument, options.file_name, options.whole_number(0)
    data = "a file with the columns year, age, deaths and exposure; or the deaths file of the "
    add("data", metavar="DATA", type=file, help=f"{data}Human Mortality Database (HMD)")
    add("exposures", metavar="EXPOSURES", type=file, nargs="?", help="the HMD's exposures file")
    add("--model", default="lee_carter", metavar="NAME", help="lee_carter (the default) or cbd")
    add("--link", default="logit", metavar="NAME", help="logit (binomial, the default) or log")
    for name in ("ages", "years"):
        add(f"--{name}", nargs=2, type=whole, metavar=("FIRST", "LAST"), help=f"the {name} to fit")
    add("--sex", help="the sex to fit, if the file has more than one")
    trim = "leave out the N earliest and N latest years of birth"
    add("--trim-cohorts", type=whole, default=0, metavar="N", help=trim)
    start = "start from the last year's fitted (the default) or observed rates"
    add("--jump-off", default="fitted", metavar="RATES", help=start)
    options.add_column_and_sheet(add, _EXAMPLE)
    for name, purpose in _FILES.items():
        add(f"--{name}", metavar="FILE", type=file, help=purpose)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from tetens.report.grid import facts

    given = {name: getattr(args, name) for name in (*_KEYWORDS, *_FILES)}
    columns = options.pairs(args.column, "--column", _EXAMPLE)
    with quietly():
        result = tetens.project_mortality(args.data, args.exposures, columns=columns, **given)
    table, scale, fit = (json.dumps(given[name], ensure_ascii=False) for name in _FILES)
    lines = []
    if args.table and args.improvement:
        improvement = f"improvement = {{ table = {scale}, base_year = {result.base_year} }}"
        lines += ["", "[mortality]", f"table = {table}", improvement]
    if args.projection:
        lines += ["", "[scenarios.longevity]", f"projection = {fit}", "paths = 1000", "seed = 1"]
    if lines:
        lines.insert(0, "\nFor a basis in this folder, which also needs a valuation_date:")
    else:
        lines = ["", "To use it in a basis, add --table FILE.csv --improvement FILE.csv."]
    tell("\n".join([facts(result.describe()), *lines]), warnings=result.warnings)
