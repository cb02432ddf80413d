"""One pass over a book, which every run that values policies shares."""

import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial

import polars as pl

from tetens.basis.basis import Basis
from tetens.errors import InputError
from tetens.io.books import Book
from tetens.kernels.layout import ROUTED
from tetens.portfolio.book_totals import BookTotals, Processed, Request, process
from tetens.portfolio.checks.faults import LEFT_OUT, SET_ASIDE
from tetens.portfolio.checks.plausibility import plausibility_warnings
from tetens.portfolio.checks.warnings import ValuationWarning, row_warnings
from tetens.portfolio.clashes import clash_warnings, clashes
from tetens.portfolio.passes.meter import Meter
from tetens.portfolio.passes.passes import Passes
from tetens.portfolio.passes.row_store import RowStore
from tetens.portfolio.passes.scenario_table import scenario_table, scenario_warnings, with_capital
from tetens.portfolio.results.cashflows import cashflow_table
from tetens.portfolio.results.record import run_record
from tetens.portfolio.results.result import Result
from tetens.portfolio.results.summary import fund_warnings, sorted_groups, summarise
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.cluster import process_on_cluster
from tetens.runs.files import RunFiles, kept_rows

_NOT_KEPT = "the policies were not kept; use `value`, without keep_policies=False"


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
    cure: str = SET_ASIDE,
) -> tuple[Result, Passes]:
    """Read the book, once. The held rows last as long as the `stack`."""
    check_progress(progress)
    reading, row_store = request.reading, stack.enter_context(closing(RowStore()))
    kept, refused, book_totals = list[pl.DataFrame](), list[pl.DataFrame](), BookTotals()
    take = files.writer("out") or (kept.append if keep else None)
    set_aside = files.writer("rejects") or refused.append
    if client:
        steps = process_on_cluster(client, book, request, files.folder, keep)
    else:
        steps = _process_here(book, request, all_columns=bool(take or request.rejects))
    # After a fault the rest of the book is still checked, so that all faults are counted.
    for done, rows, share in stack.enter_context(closing(steps)):
        book_totals.add(done.book_totals)
        if take and (request.rejects or not book_totals.faults):
            take(done.policies)
        if done.rejects is not None:
            set_aside(done.rejects)
        if done.held is not None:
            row_store.add(done.held)
        if progress:
            progress(rows, share)
    if book_totals.faults and not request.rejects:
        raise book_totals.faults.error(book.name, cure)

    groups = sorted_groups(reading, book_totals.totals.parts)
    threads = default_threads() if client else request.threads
    passes = Passes(reading, row_store, groups, threads, Meter(progress, rows))
    covariances = passes.covariances() if "life_id" in reading.used else None
    totals = summarise(reading, groups, covariances, percentiles, request.extra)
    said = [*basis._warnings, *run_warnings(book, request, book_totals)]
    said += [] if request.holds else fund_warnings(groups, totals, curable=True)
    stresses = None
    if request.scenarios:
        stresses = scenario_table(
            passes, totals, covariances, request.scenarios, book_totals.stresses
        )
        totals = with_capital(totals, stresses, basis._capital) if basis._capital else totals
        said += scenario_warnings(stresses)
    options = {"by": [*reading.by], "percentiles": percentiles, **options}
    files.empty = done.policies.clear()
    flows, routed = book_totals.flows.parts, book_totals.totals.counters[ROUTED:].tolist()
    result = Result(
        summary=totals,
        basis=basis,
        warnings=said,
        notes=book.notes,
        rejects=pl.concat(refused, rechunk=False) if refused else None,
        cashflows=cashflow_table(reading, flows, request.per_year) if request.per_year else None,
        scenarios=stresses,
        _reading=reading,
        _profile=book_totals.profile,
        _display=_display,
        _policies=files.reader() or partial(kept_rows, kept, _NOT_KEPT),
        _record=partial(run_record, basis, reading, totals, files.hashes, options, said, routed),
    )
    return result, passes


def check_progress(progress: object) -> None:
    if progress and not callable(progress):
        raise InputError(f"progress is {progress!r}; give a function of the rows and share done")


def check_scenarios(basis: Basis, target: object) -> None:
    if target and not basis._scenarios:
        where = "" if target is True else f"{target}: "
        raise InputError(f"{where}the basis has no scenarios to write; add [scenarios.NAME]")


def say_warnings(messages: Sequence[str]) -> None:
    """From the line that called a `fork_safe` run."""
    for message in messages:
        warnings.warn(message, ValuationWarning, stacklevel=4)


def _process_here(
    book: Book, request: Request, all_columns: bool
) -> Generator[tuple[Processed, int, float | None], None, None]:
    reading = request.reading
    needed = {*reading.used.values()}
    for batch in book.batches(reading.kinds, None if all_columns or not needed else needed):
        yield process(request, batch), batch.first_row + batch.frame.height, batch.progress


def header_warnings(book: Book, request: Request) -> list[str]:
    names = clashes(book.columns, request.extra + request.adds)
    return request.reading.warnings() + clash_warnings(names)


def run_warnings(book: Book, request: Request, book_totals: BookTotals) -> list[str]:
    found = header_warnings(book, request)
    if book_totals.faults:
        count = book_totals.faults.kinds.total()
        found.append(f"{count:,} {LEFT_OUT}")
    found += (
        plausibility_warnings(request.reading, book_totals.implausible)
        + book_totals.repeats.warnings()
    )
    return found + row_warnings(
        request.reading, book_totals.totals.counters, book_totals.percentages
    )


def _display(result: Result) -> str:
    from tetens.report.html.notebook import notebook_html

    return notebook_html(result)
