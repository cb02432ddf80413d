"""A projection of mortality, from its deaths and exposures to its files."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import polars as pl

from tetens.analysis.projection.result import JUMP_OFFS, MortalityProjection, project
from tetens.basis.projection import LINKS, MODELS
from tetens.errors import InputError
from tetens.io.assumptions.projection_data import read_observed
from tetens.io.results import Outputs, write_batches, write_text
from tetens.io.settings import Section
from tetens.runs.book import say_warnings
from tetens.runs.files import File
from tetens.runs.forks import fork_safe

_READABLE = (".csv", ".tsv", ".csv.gz", ".parquet", ".arrow", ".xlsx")


@fork_safe
def project_mortality(
    data: File | pl.DataFrame,
    exposures: File | pl.DataFrame | None = None,
    *,
    model: str = "lee_carter",
    link: str = "logit",
    ages: Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    sex: str | None = None,
    trim_cohorts: int = 0,
    jump_off: str = "fitted",
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    table: File | None = None,
    improvement: File | None = None,
    projection: File | None = None,
) -> MortalityProjection:
    """Fit `lee_carter` or `cbd` by maximum likelihood, and project it as a random walk with drift.

    data: a row for each `year` and `age`, with `deaths` and central `exposure`. With `exposures`,
        the two are the Human Mortality Database's deaths and exposures, and `sex` picks a column.
    link: `logit` for binomial deaths, or `log` for Poisson.
    ages, years: the first and the last to fit.
    trim_cohorts: leave out this many years of birth at each end.
    jump_off: start from the last year's `fitted` rates, or its `observed` ones.
    table, improvement, projection: write the base table, the improvement scale and the model,
        for the basis's keys of those names.
    """
    keywords = {"model": model, "link": link, "trim_cohorts": trim_cohorts, "columns": columns}
    given = Section(
        keywords | {"sex": sex, "sheet": sheet, "jump_off": jump_off}, "the projection", Path()
    )
    model, link = given.choice("model", MODELS), given.choice("link", LINKS)
    jump_off = given.choice("jump_off", JUMP_OFFS)
    trim, headers = given.whole("trim_cohorts", low=0, high=200), given.inside("columns")
    first, second = _source(data), None if exposures is None else _source(exposures)
    with Outputs(x for x in (first, second) if isinstance(x, Path)) as outputs:
        files = ((table, _READABLE), (improvement, _READABLE), (projection, (".toml",)))
        table_at, scale_at, fit_at = (
            None if file is None else outputs.reserve(Path(file), suffixes)
            for file, suffixes in files
        )
        seen = read_observed(
            first,
            second,
            sex=given.text("sex", None),
            ages=_span("ages", ages, "55, 89"),
            years=_span("years", years, "1980, 2019"),
            columns={key: headers.text(key) for key in headers.values},
            sheet=given.text("sheet", None),
        )
        result = project(seen, model, link, trim, jump_off)
        if table_at:
            write_batches(table_at, [result.table])
        if scale_at:
            write_batches(scale_at, [result.improvement])
        if fit_at:
            write_text(fit_at, result._trend.text())
    say_warnings(result.warnings)
    return result


def _source(given: object) -> Path | pl.DataFrame:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, pl.DataFrame):
        return given
    raise InputError(f"the data is a {type(given).__name__}; give a path or a Polars DataFrame")


def _span(name: str, given: Any, example: str) -> tuple[int, int] | None:
    if given is None:
        return None
    pair = isinstance(given, list | tuple) and len(given) == 2
    if not pair or not all(isinstance(x, Integral) for x in given) or given[0] > given[1]:
        raise InputError(f"{name} is {given!r:.80}; give the first and the last, as in ({example})")
    return int(given[0]), int(given[1])
