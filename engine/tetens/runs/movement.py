"""Explaining the change in a reserve, from two books and their bases to the result."""

import datetime
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tetens.analysis.movement.bases import bases_between, for_closing_book
from tetens.analysis.movement.matching import check_has_ids, match
from tetens.analysis.movement.period import Period
from tetens.analysis.movement.result import Counts, Movement
from tetens.analysis.movement.steps import AMOUNTS, MEASURES, ROWS, Steps
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.books import Book, open_book
from tetens.io.results import Appender, write_text
from tetens.io.results.sheets import check_size, is_workbook
from tetens.io.results.tables import write_frame, write_sheet
from tetens.portfolio.book_totals import Request
from tetens.portfolio.checks.faults import CORRECT
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.results.record import METADATA_KEY
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import check_progress, run_book, say_warnings
from tetens.runs.files import File, RunFiles, inputs_of, kept_rows, reserve
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many, open_reading

Progress = Callable[[int, float | None], None]
_NOT_KEPT = "the policies were not kept; leave out keep_policies=False"


@fork_safe
def movement(
    opening: object,
    closing: object,
    opening_basis: Basis | File,
    basis: Basis | File,
    by: str | Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    future_business: bool = False,
    out: File | None = None,
    summary: File | None = None,
    record: File | None = None,
    report: File | None = None,
    keep_policies: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Movement:
    """Split the change in the reserve between two valuations into steps that add up to it.

    opening, closing: the earlier and the later book, whose rows are matched by `policy_id`.
    opening_basis, basis: their bases. The period runs between the two `valuation_date`s.
    valuation_date: the closing date, in place of the closing basis's.
    out: stream each policy's steps to this file. `keep_policies=False` keeps only the summary.
    The rest are as for `value`, and apply to both books.
    """
    bases = as_basis(opening_basis), as_basis(basis, valuation_date)
    period, threads = Period.between(*bases), how_many("threads", threads) or default_threads()
    check_progress(progress)
    (old_book, old), (new_book, new) = (
        _open(source, on, name, by, columns, defaults, input, where, future_business)
        for source, on, name in zip((opening, closing), bases, ("opening", "closing"), strict=True)
    )
    readings = _readings(new_book, new, bases, period, columns or {}, defaults or {})
    targets = {"out": out, "summary": summary, "record": record, "report": report}
    kept: list[pl.DataFrame] = []
    with ExitStack() as stack:
        paths = reserve(stack, new_book, bases[1], targets, others=inputs_of(old_book, bases[0]))
        matches = match((old_book, old), (new_book, new))
        (opened, closed), stay = matches.counts, int(matches.stays.sum())
        sizes = len(matches.stays), len(matches.opening_row)
        if out and is_workbook(paths["out"]):
            check_size(f"{out}: the policies' table", opened + closed - stay, len(AMOUNTS))
        table = stack.enter_context(Appender(paths["out"])) if out else None
        take = table.write if table else kept.append if keep_policies else None
        steps, valued = Steps(period, matches, old, readings, threads, take), []
        for book, on, reading, adder, before in (
            (old_book, bases[0], old, steps.opening, 0),
            (new_book, bases[1], new, steps.closing, sizes[0]),
        ):
            files = RunFiles(stack, book, on, {}, False)
            if paths and book.files:
                files.hashes.start()  # the record will need them
            told = progress and partial(_tell, progress, before, sum(sizes))
            request = Request(reading, threads, adder=adder)
            valued.append(run_book(stack, book, on, request, files, (), {}, told, cure=CORRECT)[0])
        totals = steps.finish()
        result = Movement(
            totals,
            _of_each(*(x.warnings for x in valued)) + steps.warnings(),
            _of_each(*(x.notes for x in valued)),
            valued[0],
            valued[1],
            period,
            Counts(opened, opened - stay, closed - stay, closed, steps.regrouped),
            _display,
            partial(_read_back, Path(out).absolute())
            if out
            else partial(kept_rows, kept, _NOT_KEPT),
        )
        _write(result, paths, table)
    say_warnings(result.warnings)
    return result


def _open(source: object, basis: Basis, which: str, *options: Any) -> tuple[Book, Reading]:
    try:
        book, reading = open_reading(source, basis, *options)
    except InputError as error:
        raise InputError(f"in the {which} valuation, {error}") from None
    if not book.files:
        book.name = reading.book = f"the {which} book"
    check_has_ids(reading)
    book.make_repeatable()  # its ids are read first
    return book, reading


def _readings(
    book: Book, closing: Reading, bases: tuple[Basis, Basis], period: Period,
    columns: Mapping[str, str], defaults: Mapping[str, object],
) -> list[Reading]:  # fmt: skip
    """The closing book on each basis between. Equal bases share one reading."""
    between = bases_between(*bases, period)
    future = closing.basis.future_business
    found = {between[-1].fingerprint: closing}
    for resolved in between:
        if resolved.fingerprint not in found:
            basis = for_closing_book(resolved, *bases, book.columns)
            try:
                reading = Reading(book, basis, columns, defaults, [*closing.by], None, future)
            except InputError as error:
                raise InputError(
                    f"the closing book is valued on the opening basis too, but {error}"
                ) from None
            found[resolved.fingerprint] = reading
            # The book is read once, so that reading takes the columns of every `when`.
            for name, header in reading.used.items():
                if header not in closing.used.values():
                    closing.used[name] = header
    return [found[resolved.fingerprint] for resolved in between]


def _tell(progress: Progress, before: int, whole: int, rows: int, _: float | None) -> None:
    progress(before + rows, (before + rows) / whole if whole else 1.0)


def _of_each(opening: Sequence[str], closing: Sequence[str]) -> list[str]:
    found = [f"{'both valuations' if x in closing else 'opening'}: {x}" for x in opening]
    return found + [f"closing: {x}" for x in closing if x not in opening]


def _write(result: Movement, paths: Mapping[str, Path], table: Appender | None) -> None:
    if not paths:
        return
    metadata = {METADATA_KEY: json.dumps(result.record)}
    if table:
        table.close(metadata)
    if path := paths.get("summary"):
        if is_workbook(path):
            write_sheet(path, "Movement", result.summary, dict.fromkeys(MEASURES, "#,##0.00"))
        else:
            write_frame(path, result.summary, metadata)
    if path := paths.get("record"):
        write_text(path, json.dumps(result.record, indent=1) + "\n")
    if path := paths.get("report"):
        from tetens.report.html.movement import report_html

        write_text(path, report_html(result))


def _display(result: Movement) -> str:
    from tetens.report.html.movement import notebook_html

    return notebook_html(result)


def _read_back(path: Path) -> pl.DataFrame:
    if not path.stat().st_size:  # JSON Lines with no rows has no header to read
        return pl.DataFrame()
    types = dict.fromkeys(ROWS, pl.Int64) | dict.fromkeys(AMOUNTS, pl.Float64)
    batches = open_book(path).batches(dict.fromkeys(types, "number"))
    frame = pl.concat([batch.frame for batch in batches], rechunk=False)
    return frame.with_columns(pl.col(name).cast(dtype) for name, dtype in types.items())
