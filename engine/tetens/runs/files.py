"""The files that a run writes. They appear together, and only if the run succeeds."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tetens.basis.basis import Basis
from tetens.errors import InputError
from tetens.io.books import Book, open_book
from tetens.io.hashes import Hashes
from tetens.io.results import TABLE_SUFFIXES, Appender, Outputs, write_batches, write_text
from tetens.io.results.sheets import MOST_ROWS, check_size, is_workbook
from tetens.io.results.tables import FRAME_SUFFIXES, write_frame
from tetens.portfolio.columns.schema import AMOUNTS, RESULTS
from tetens.portfolio.results.record import METADATA_KEY
from tetens.portfolio.results.result import Result
from tetens.report.workbook import ResultWorkbook, write_table
from tetens.runs.cluster import part_path

File = str | os.PathLike[str]

_SUFFIXES = {
    "out": TABLE_SUFFIXES,
    "summary": FRAME_SUFFIXES,
    "rejects": TABLE_SUFFIXES,
    "cashflows": FRAME_SUFFIXES,
    "scenarios": FRAME_SUFFIXES,
    "signature": FRAME_SUFFIXES,
    "vectors": TABLE_SUFFIXES,
    "record": (".json",),
    "report": (".html", ".htm"),
}


class RunFiles:
    """`targets` are by the name of their option. With `in_parts`, the policies' is a folder."""

    def __init__(
        self, stack: ExitStack, book: Book, basis: Basis, targets: Mapping[str, File | bool | None],
        in_parts: bool,
    ) -> None:  # fmt: skip
        out, flows = targets.get("out"), bool(targets.get("cashflows"))
        workbook = (
            Path(out) if isinstance(out, str | os.PathLike) and is_workbook(Path(out)) else None
        )
        if workbook:
            # The workbook has these as sheets, so naming it for them asks for no other file.
            sheets = [n for n in ("summary", "cashflows") if _names(targets.get(n), workbook)]
            targets = {**targets, **dict.fromkeys(sheets)}
        self._paths = reserve(
            stack, book, basis, targets, may_keep=("rejects", "cashflows", "vectors", "scenarios")
        )
        self.folder = self._paths.get("out") if in_parts else None
        self._workbook = None
        if workbook:
            _check_fits(book, workbook, in_parts)
            self._workbook = ResultWorkbook(self._paths["out"], cashflows=flows)
            stack.callback(self._workbook.discard)
        streamed = {"rejects", "vectors", *["out"] * (not in_parts and not workbook)}
        self._tables = {
            name: stack.enter_context(Appender(path))
            for name, path in self._paths.items()
            if name in streamed
        }
        self._out = Path(out).absolute() if isinstance(out, str | os.PathLike) and out else None
        self.empty = pl.DataFrame()  # the policies' columns, once the run knows them
        self.hashes = Hashes(book.files)
        if self._paths and book.files:
            self.hashes.start()  # the record will need them

    def writer(self, name: str) -> Callable[[pl.DataFrame], None] | None:
        """What takes the batches of a table that is streamed to a file."""
        if name == "out" and self._workbook:
            return self._workbook.write
        return self._tables[name].write if name in self._tables else None

    def reader(self) -> Callable[[], pl.DataFrame] | None:
        """What reads the policies back, if they go to a file."""
        return partial(read_results, self._out, self.empty, AMOUNTS[0]) if self._out else None

    def finish(self, result: Result, tables: Mapping[str, pl.DataFrame | None]) -> None:
        """Write what needs the whole run: the summary, these other tables, and the record."""
        if not self._paths:
            return
        metadata = {METADATA_KEY: json.dumps(result.record)}
        for table in self._tables.values():
            table.close(metadata)
        if self._workbook:
            self._workbook.finish(result)
        if self.folder and self.folder.suffix.lower() == ".parquet":
            # The workers finish before the record is known, so it has a last part to itself.
            last = part_path(self.folder, len(list(self.folder.iterdir())))
            write_batches(last, [self.empty], lambda: metadata)
        for name, frame in {"summary": result.summary, **tables}.items():
            if (path := self._paths.get(name)) and frame is not None:
                if is_workbook(path):
                    write_table(path, name, frame)
                else:
                    write_frame(path, frame, metadata)
        if path := self._paths.get("record"):
            write_text(path, json.dumps(result.record, indent=1) + "\n")
        if path := self._paths.get("report"):
            from tetens.report.html.page import report_html

            write_text(path, report_html(result))


def reserve(
    stack: ExitStack,
    book: Book,
    basis: Basis | None,
    targets: Mapping[str, File | bool | None],
    suffixes: Mapping[str, Sequence[str]] = _SUFFIXES,
    may_keep: Sequence[str] = (),
    others: Sequence[Path] = (),
) -> dict[str, Path]:
    """Where to write each target. All are put in place if the `stack` closes without an error.

    For those in `may_keep`, True asks for the table in the result and for no file. `others` are
    further inputs, which no target may replace.
    """
    for name, target in targets.items():
        kept = name in may_keep
        if target and not isinstance(target, str | os.PathLike) and not (kept and target is True):
            cure = f"give a file, such as '{name}{suffixes[name][0]}'" + ", or True" * kept
            raise InputError(f"{name} is {target!r}; {cure}")
    outputs = stack.enter_context(Outputs([*inputs_of(book, basis), *others]))
    return {
        name: outputs.reserve(Path(target), suffixes[name])
        for name, target in targets.items()
        if target and target is not True
    }


def inputs_of(book: Book, basis: Basis | None) -> list[Path]:
    folder = [Path(book.name)] if book.files and Path(book.name).is_dir() else []
    return [*book.files, *(basis._files if basis else ()), *folder]


def _names(target: File | bool | None, path: Path) -> bool:
    return isinstance(target, str | os.PathLike) and Path(target).resolve() == path.resolve()


def _check_fits(book: Book, workbook: Path, in_parts: bool) -> None:
    """Before any row is valued. A stream's length is not known, so its sheet is checked later."""
    if in_parts:
        raise InputError(
            f"{workbook}: a cluster writes its results in parts, and a workbook is one file; "
            "leave out --workers and --scheduler, or write .parquet with --summary summary.xlsx"
        )
    rows = book.rows or 0
    if book.rows is None and book.files:
        for batch in book.batches({}, book.columns[:1]):
            if (rows := rows + batch.frame.height) > MOST_ROWS:
                break
    check_size(f"{workbook}: the book", rows, len({*book.columns, *RESULTS}))


def kept_rows(frames: list[pl.DataFrame], refusal: str) -> pl.DataFrame:
    """The batches that a run kept in memory, as one frame."""
    if not frames:
        raise InputError(refusal)
    return frames[0] if len(frames) == 1 else pl.concat(frames, rechunk=False)


def read_results(path: Path, empty: pl.DataFrame, first: str) -> pl.DataFrame:
    """The rows that a run wrote. `empty` has their columns, of which `first` starts the results."""
    # JSON Lines with no rows has no header to read.
    if not any(file.stat().st_size for file in (path.glob("part-*") if path.is_dir() else [path])):
        return empty
    book = open_book(path)
    added = empty.columns[empty.columns.index(first) :]
    numbers: Any = {name: "number" for name in added if name != "in_force"}
    frame = pl.concat([batch.frame for batch in book.batches(numbers)], rechunk=False)
    # A workbook does not tell 0.0 from 0.
    frame = frame.cast({name: empty.schema[name] for name in numbers})
    if "in_force" in added and frame["in_force"].dtype == pl.String:
        return frame.with_columns(pl.col("in_force").str.to_lowercase() == "true")
    return frame
