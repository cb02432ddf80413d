"""Valuing a book, from its source to its result files."""

import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.books import Book, open_book
from tetens.io.hashes import hash_files
from tetens.io.results import TABLE_SUFFIXES, Appender, Outputs, write_batches
from tetens.portfolio.batches import default_threads
from tetens.portfolio.ledger import Ledger, Request, clashes, process
from tetens.portfolio.record import METADATA_KEY, run_record
from tetens.portfolio.reserves import EXTRAS, check_extras
from tetens.portfolio.result import Result
from tetens.portfolio.schema import AMOUNTS
from tetens.portfolio.summary import check_percentiles, summarise
from tetens.portfolio.warnings import ValuationWarning, row_warnings
from tetens.runs.opening import open_reading

File = str | os.PathLike[str]
Progress = Callable[[int, float | None], None]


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
    record: File | None = None,
    keep_policies: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Value a book of policies: EPVs, premiums, reserves, the loss variance and fund percentiles.

    policies: a Polars or pandas frame, an Arrow table or stream, or a file, folder or glob.
    basis: a `Basis` or its file. None is the Standard Ultimate Life Table at 5%.
    by, percentiles: the summary's groups, and its fund percentiles as fractions.
    columns, defaults, input: as the basis's sections of those names, which they override.
    extra, zillmer: more result columns, and the Zillmer allowance per unit of sum assured.
    out: stream the rows to this file in bounded memory. `keep_policies=False` keeps only totals.
    summary, record: also write these to files. Files appear together, and only on success.
    rejects: set bad rows aside, in a file or (True) in `Result.rejects`, and value the rest.
    progress: called after each batch with the rows so far and the share done, if that is known.
    """
    basis, percentiles = as_basis(basis), check_percentiles(percentiles)
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise InputError(f"threads is {threads!r}; give a whole number of 1 or more")
    book, reading = open_reading(policies, basis, by, columns, defaults, input)
    extras = check_extras(extra, zillmer)
    request = Request(reading, threads or default_threads(), extras, zillmer or 0.0, bool(rejects))
    sources = [*book.files, *basis._files]
    sources += (
        [Path(policies)]
        if isinstance(policies, str | os.PathLike) and Path(policies).is_dir()
        else []
    )

    with Outputs(sources) as outputs, ExitStack() as stack:
        paths = {
            name: outputs.reserve(Path(target), suffixes)
            for name, target, suffixes in (
                ("out", out, TABLE_SUFFIXES),
                ("summary", summary, (*TABLE_SUFFIXES, ".json")),
                ("rejects", rejects, TABLE_SUFFIXES),
                ("record", record, (".json",)),
            )
            if target and target is not True
        }
        hashes = _hashing(book, stack, soon=bool(paths))
        table = stack.enter_context(Appender(paths["out"])) if out else None
        aside = stack.enter_context(Appender(paths["rejects"])) if "rejects" in paths else None
        kept, refused, ledger = list[pl.DataFrame](), list[pl.DataFrame](), Ledger()
        keep = table.write if table else kept.append if keep_policies else None
        for share in _run(book, request, ledger, keep, aside.write if aside else refused.append):
            if progress:
                progress(*share)
        if ledger.faults and not rejects:
            raise ledger.faults.error(book.name)

        totals = summarise(reading, ledger.totals.parts, percentiles, extras)
        said = [*basis._warnings, *_warnings(book, request, ledger)]
        options = {
            "by": [*reading.by],
            "percentiles": percentiles,
            "extra": extras,
            "zillmer": zillmer,
        }
        result = Result(
            *(
                totals,
                basis,
                said,
                book.notes,
                _joined(refused) if refused else None,
                None,
                reading,
            ),
            lambda: _read_back(Path(out)) if out else _joined(kept),
            lambda: run_record(basis, reading, totals, hashes(), options, said),
        )
        metadata = {METADATA_KEY: json.dumps(result.record)} if paths else {}
        for writer in filter(None, (table, aside)):
            writer.close(metadata)
        if summary:
            _write_table(paths["summary"], totals, metadata)
        if record:
            paths["record"].write_text(json.dumps(result.record, indent=1) + "\n", encoding="utf-8")
    for message in said:
        warnings.warn(message, ValuationWarning, stacklevel=2)
    return result


def _run(
    book: Book,
    request: Request,
    ledger: Ledger,
    keep: Callable[[pl.DataFrame], None] | None,
    set_aside: Callable[[pl.DataFrame], None],
) -> Iterator[tuple[int, float | None]]:
    """Value each batch. After a fault the rest are still checked, so that all are counted."""
    reading = request.reading
    only = (
        None if keep or request.rejects else {*reading.used.values(), *reading.unsupported} or None
    )
    for batch in book.batches(reading.kinds, only):
        done = process(request, batch)
        ledger.add(done.ledger)
        if keep and (request.rejects or not ledger.faults):
            keep(done.policies)
        if done.rejects is not None:
            set_aside(done.rejects)
        yield batch.first_row + batch.frame.height, batch.progress


def _hashing(book: Book, stack: ExitStack, soon: bool) -> Callable[[], list[dict[str, Any]]]:
    """The hashes of the book's files, worked out beside the run if they are sure to be needed."""
    if soon and book.files:
        pool = ThreadPoolExecutor(1)
        stack.callback(pool.shutdown, wait=False)
        return pool.submit(hash_files, book.files).result
    return lambda: hash_files(book.files)


def _warnings(book: Book, request: Request, ledger: Ledger) -> list[str]:
    found = request.reading.warnings()
    for name, new in clashes(book.columns, request.extra).items():
        found += [f"column '{name}' has a result's name, so it comes out as '{new}'"] * bool(new)
    if ledger.faults:
        count = ledger.faults.kinds.total()
        found.append(f"{count:,} of the rows could not be valued, and are left out of all amounts")
    return found + row_warnings(request.reading, ledger.totals.counters, ledger.percentages)


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    if not frames:
        raise InputError("the policies were not kept; leave out keep_policies=False, or give out=")
    return frames[0] if len(frames) == 1 else pl.concat(frames, rechunk=False)


def _read_back(path: Path) -> pl.DataFrame:
    book = open_book(path)
    numbers: Any = {name: "number" for name in (*AMOUNTS, *EXTRAS) if name in book.columns}
    frame = _joined([batch.frame for batch in book.batches(numbers)])
    if frame["in_force"].dtype == pl.String:
        return frame.with_columns(pl.col("in_force").str.to_lowercase() == "true")
    return frame


def _write_table(path: Path, frame: pl.DataFrame, metadata: Mapping[str, str]) -> None:
    if path.suffix.lower() == ".json":
        frame.write_json(path)
    else:
        write_batches(path, [frame], lambda: metadata)
