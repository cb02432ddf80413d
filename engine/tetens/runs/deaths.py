"""A book's death claims in the coming year, from its source to its result."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

import polars as pl

from tetens.analysis.collective.deaths import compare_models
from tetens.basis.basis import Basis, as_basis
from tetens.portfolio.book_totals import Request
from tetens.portfolio.checks.faults import CORRECT
from tetens.portfolio.results.summary import check_percentiles
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import run_book, say_warnings
from tetens.runs.files import File, RunFiles
from tetens.runs.forks import fork_safe
from tetens.runs.opening import open_reading


@fork_safe
def death_claims(
    policies: object,
    basis: Basis | File | None = None,
    *,
    percentiles: Sequence[float] = (0.95, 0.995),
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
) -> pl.DataFrame:
    """S, the undiscounted claims on deaths in the 12 months after the valuation, on two models.

    A life claims b with probability q. On the `individual` model it does so at most once, and
    Var S = Σ b² q (1 − q). On the `compound_poisson` model it does so a Poisson number of times
    with mean q, and Var S = Σ b² q. Both have Σ q expected `claims`, and the `mean` Σ b q.
    The arguments are as for `value`, and the columns of funds as for `risk`.
    """
    basis, percentiles = as_basis(basis, valuation_date), check_percentiles(percentiles)
    book, reading = open_reading(policies, basis, (), columns, defaults, input, where)
    request = Request(reading, default_threads(), holds=True)
    with ExitStack() as stack:
        files = RunFiles(stack, book, basis, {}, False)
        valued, passes = run_book(
            stack, book, basis, request, files, percentiles, {}, None, cure=CORRECT
        )
        table = compare_models(passes, percentiles)
    say_warnings(valued.warnings)
    return table
