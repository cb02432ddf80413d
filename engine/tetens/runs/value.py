"""Valuing a book, from its source to its result."""

import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial

import polars as pl

from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.books import Book
from tetens.portfolio.batches import may_have_states
from tetens.portfolio.cashflows import cashflow_table, periods_a_year
from tetens.portfolio.doubts import doubt_warnings
from tetens.portfolio.faults import LEFT_OUT
from tetens.portfolio.ledger import Ledger, Processed, Request, clashes, process
from tetens.portfolio.passes import Passes
from tetens.portfolio.record import run_record
from tetens.portfolio.reserves import check_extras
from tetens.portfolio.result import Result
from tetens.portfolio.spool import Spool
from tetens.portfolio.summary import check_percentiles, fund_warnings, sorted_groups, summarise
from tetens.portfolio.threads import default_threads
from tetens.portfolio.warnings import ValuationWarning, row_warnings
from tetens.runs.cluster import connect, process_on_cluster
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
    extra: Sequence[str] = (),
    zillmer: float | None = None,
    out: File | None = None,
    summary: File | None = None,
    rejects: File | bool = False,
    cashflows: File | bool = False,
    cashflow_period: str = "year",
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
    extra, zillmer: more result columns, and the Zillmer allowance per unit of sum assured.
    out: stream the rows to this file in bounded memory. `keep_policies=False` keeps only totals.
    summary, record: also write these to files. Files appear together, and only on success.
    report: write one self-contained HTML page with the totals, charts, basis and run record.
    rejects: set bad rows aside, in a file or (True) in `Result.rejects`, and value the rest.
    cashflows: expected flows by "year" or "month" in `Result.cashflows`, and in a file if given.
    workers, scheduler: run on a new local Dask cluster, or on that of an address or a `Client`.
    progress: called after each batch with the rows so far and the share done, if that is known.
    """
    basis, percentiles = as_basis(basis), check_percentiles(percentiles)
    threads, workers = how_many("threads", threads), how_many("workers", workers)
    per_year = periods_a_year(cashflow_period)
    if per_year > 1 and not cashflows:
        raise InputError(
            f"the cash-flow period is '{cashflow_period}', but no cash flows are asked for; "
            "give --cashflows FILE (cashflows=True in Python)"
        )
    clustered = workers is not None or scheduler is not None
    book, reading = open_reading(policies, basis, by, columns, defaults, input)
    request = Request(
        reading,
        threads or (1 if clustered else default_threads()),
        check_extras(extra, zillmer),
        zillmer or 0.0,
        bool(rejects),
        per_year * bool(cashflows),
        profile=bool(report),
    )
    targets = {
        "out": out,
        "summary": summary,
        "rejects": rejects,
        "cashflows": cashflows,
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
        files.finish(result, {"cashflows": result.cashflows})
    say_warnings(result)
    return result


def run_book(
    stack: ExitStack,
    book: Book,
    basis: Basis,
    request: Request,
    files: RunFiles,
    percentiles: Sequence[float],
    options: Mapping[str, object],
    progress: Callable[[int, float | None], None] | None,
    keep: bool = False,
    client: object = None,
) -> tuple[Result, Passes]:
    """Read the book, once. The held rows last as long as the `stack`."""
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r}; give a function of the rows and share done")
    reading, spool = request.reading, stack.enter_context(closing(Spool()))
    kept, refused, ledger = list[pl.DataFrame](), list[pl.DataFrame](), Ledger()
    take = files.writer("out") or (kept.append if keep else None)
    set_aside = files.writer("rejects") or refused.append
    if client:
        steps = process_on_cluster(client, book, request, files.folder, keep)
    else:
        steps = _process_here(book, request, all_columns=bool(take or request.rejects))
    # After a fault the rest of the book is still checked, so that all faults are counted.
    for done, rows, share in stack.enter_context(closing(steps)):
        ledger.add(done.ledger)
        if take and (request.rejects or not ledger.faults):
            take(done.policies)
        if done.rejects is not None:
            set_aside(done.rejects)
        if done.held is not None:
            spool.add(done.held)
        if progress:
            progress(rows, share)
    if ledger.faults and not request.rejects:
        raise ledger.faults.error(book.name)

    groups = sorted_groups(reading, ledger.totals.parts)
    passes = Passes(reading, spool, groups, default_threads() if client else request.threads)
    covariances = passes.covariances() if "life_id" in reading.used else None
    totals = summarise(reading, groups, covariances, percentiles, request.extra)
    said = [*basis._warnings, *run_warnings(book, request, ledger)]
    said += [] if request.holds else fund_warnings(groups, totals, not may_have_states(reading))
    options = {"by": [*reading.by], "percentiles": percentiles, **options}
    files.empty = done.policies.clear()
    flows = ledger.flows.parts
    result = Result(
        summary=totals,
        basis=basis,
        warnings=said,
        notes=book.notes,
        rejects=_joined(refused) if refused else None,
        cashflows=cashflow_table(reading, flows, request.per_year) if request.per_year else None,
        _reading=reading,
        _profile=ledger.profile,
        _display=_display,
        _policies=files.reader() or partial(_joined, kept),
        _record=partial(run_record, basis, reading, totals, files.hashes, options, said),
    )
    return result, passes


def say_warnings(result: Result) -> None:
    for message in result.warnings:
        warnings.warn(message, ValuationWarning, stacklevel=4)


def _process_here(
    book: Book, request: Request, all_columns: bool
) -> Generator[tuple[Processed, int, float | None], None, None]:
    reading = request.reading
    needed = {*reading.used.values()}
    for batch in book.batches(reading.kinds, None if all_columns or not needed else needed):
        yield process(request, batch), batch.first_row + batch.frame.height, batch.progress


def header_warnings(book: Book, request: Request) -> list[str]:
    found = request.reading.warnings()
    for name, new in clashes(book.columns, request.extra + request.adds).items():
        found += [f"column '{name}' has a result's name, so it comes out as '{new}'"] * bool(new)
    return found


def run_warnings(book: Book, request: Request, ledger: Ledger) -> list[str]:
    found = header_warnings(book, request)
    if ledger.faults:
        count = ledger.faults.kinds.total()
        found.append(f"{count:,} {LEFT_OUT}")
    found += doubt_warnings(request.reading, ledger.doubts)
    return found + row_warnings(request.reading, ledger.totals.counters, ledger.percentages)


def _display(result: Result) -> str:
    from tetens.report.html.notebook import notebook_html

    return notebook_html(result)


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    if not frames:
        raise InputError("the policies were not kept; use `value`, without keep_policies=False")
    return frames[0] if len(frames) == 1 else pl.concat(frames, rechunk=False)
