"""Valuing a book, from its source to its result."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.portfolio.book_totals import Request
from tetens.portfolio.passes.reserves import check_extras
from tetens.portfolio.results.cashflows import periods_a_year
from tetens.portfolio.results.result import Result
from tetens.portfolio.results.summary import check_percentiles
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import check_scenarios, run_book, say_warnings
from tetens.runs.cluster import connect
from tetens.runs.files import File, RunFiles
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many, open_reading


@fork_safe
def value(
    policies: object,
    basis: Basis | File | None = None,
    by: str | Sequence[str] = (),
    percentiles: Sequence[float] = (0.95, 0.995),
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    future_business: bool = False,
    extra: Sequence[str] = (),
    zillmer: float | None = None,
    out: File | None = None,
    summary: File | None = None,
    rejects: File | bool = False,
    cashflows: File | bool = False,
    cashflow_period: str = "year",
    scenarios: File | bool = False,
    record: File | None = None,
    report: File | None = None,
    keep_policies: bool = True,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: object = None,
    progress: Callable[[int, float | None], None] | None = None,
) -> Result:
    """Value a book of policies: EPVs, premiums, reserves, the loss variance and fund percentiles.

    policies: a Polars or pandas frame, an Arrow table or stream, or a file, folder or glob.
    basis: a `Basis` or its file. None is the Standard Ultimate Life Table at 5%.
    by, percentiles: the summary's groups, and its fund percentiles as fractions.
    columns, defaults, input: as the basis's sections of those names, which they override.
    where: value only the rows that fit, as the basis's `when` matches: {"status": "active"}.
    valuation_date: overrides the basis's.
    future_business: also value the rows with a negative duration, as certain to be issued.
    extra, zillmer: more result columns, and the Zillmer allowance per unit of sum assured.
    out: stream the rows to this file in bounded memory. `keep_policies=False` keeps only totals.
    summary, record: also write these to files. Files appear together, and only on success.
    report: write one self-contained HTML page with the totals, charts, basis and run record.
    rejects: set bad rows aside, in a file or (True) in `Result.rejects`, and value the rest.
    cashflows: expected flows by "year" or "month" in `Result.cashflows`, and in a file if given.
    scenarios: the basis's scenarios in `Result.scenarios`, and in a file if given. The summary
        then has any [capital].
    workers, scheduler: run on a new local Dask cluster, or on that of an address or a `Client`.
    progress: called after each batch with the rows so far and the share done, if that is known.
    """
    basis, percentiles = as_basis(basis, valuation_date), check_percentiles(percentiles)
    threads, workers = how_many("threads", threads), how_many("workers", workers)
    per_year = periods_a_year(cashflow_period)
    if per_year > 1 and not cashflows:
        raise InputError(
            f"the cash-flow period is '{cashflow_period}', but no cash flows are asked for; "
            "give --cashflows FILE (cashflows=True in Python)"
        )
    check_scenarios(basis, scenarios)
    clustered = workers is not None or scheduler is not None
    book, reading = open_reading(
        policies, basis, by, columns, defaults, input, where, future_business
    )
    request = Request(
        reading,
        threads or (1 if clustered else default_threads()),
        check_extras(extra, zillmer),
        zillmer or 0.0,
        bool(rejects),
        per_year * bool(cashflows),
        profile=bool(report),
        scenarios=basis._scenarios if scenarios else (),
    )
    targets = {
        "out": out,
        "summary": summary,
        "rejects": rejects,
        "cashflows": cashflows,
        "scenarios": scenarios,
        "record": record,
        "report": report,
    }
    options = {"extra": request.extra, "zillmer": zillmer}
    with ExitStack() as stack:
        files = RunFiles(stack, book, basis, targets, clustered)
        client = stack.enter_context(connect(workers, scheduler)) if clustered else None
        keep = keep_policies and not out
        result, _ = run_book(
            stack, book, basis, request, files, percentiles, options, progress, keep, client
        )
        files.finish(result, {"cashflows": result.cashflows, "scenarios": result.scenarios})
    say_warnings(result.warnings)
    return result
