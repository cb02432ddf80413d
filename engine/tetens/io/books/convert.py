"""Turning text into numbers and dates, the same way in every batch of a book."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from tetens.errors import InputError
from tetens.io.books import dates, numbers
from tetens.io.books.batch import Batch
from tetens.io.books.evidence import DATE_ORDER, DECIMAL, Clue, Evidence
from tetens.io.books.options import Kind, ReadOptions, cure
from tetens.io.books.source import Chunk, Request, Source
from tetens.io.cells import shorten

_TEXT = (pl.String, pl.Categorical, pl.Enum, pl.Null, pl.Binary)
_NOTES = {
    "comma": "read with a decimal comma",
    ",": "read with commas between thousands",
    "dmy": "read as day, month, year",
    "mdy": "read as month, day, year",
    "serial": "whole numbers read as Excel's dates",
}


def to_convert(schema: Mapping[str, pl.DataType], kinds: Mapping[str, Kind]) -> dict[str, Kind]:
    """The columns that do not yet have the type of their kind."""
    return {
        name: kind
        for name, kind in kinds.items()
        if kind != "text"
        and (dtype := schema.get(name)) is not None
        and (isinstance(dtype, _TEXT) or (kind == "date" and dtype.is_numeric()))
    }


class Converter:
    """Reads ahead through the whole book, once, only if a batch leaves its own meaning open."""

    def __init__(
        self,
        source: Source,
        kinds: Mapping[str, Kind],
        only: Collection[str] | None,
        options: ReadOptions,
    ) -> None:
        for name in kinds:
            if name in source.refusals:
                raise InputError(source.refusals[name])
        columns = None if only is None else [name for name in source.schema if name in only]
        wanted = to_convert(source.schema, kinds)
        self.kinds = {name: kind for name, kind in wanted.items() if only is None or name in only}
        self.notes: dict[str, None] = {}
        # Columns that are not asked for still count as evidence, so `only` changes no value.
        self._witnesses = wanted
        self._binary = [name for name in kinds if source.schema.get(name) == pl.Binary]
        self._unsurveyed: Source | None = source
        self._decimal = Evidence(DECIMAL, options.decimal)
        self._order = Evidence(DATE_ORDER, options.date_order)
        self._first_year = options.first_year
        figures = [name for name, kind in wanted.items() if kind != "date"]
        labels = [name for name, kind in kinds.items() if kind == "text"]
        point = options.decimal == "point" if options.decimal else source.expects_point(figures)
        if options.decimal == "comma" and source.is_our_output():
            # The option is for the book that this came from. Here it would make 1.375 into 1375.
            self._decimal, point = Evidence(DECIMAL, None, for_commas="comma"), True
        read = None if columns is None else [c for c in source.schema if c in {*columns, *wanted}]
        self.columns = columns
        self.request = Request(read, figures, labels, point, wanted.keys() - figures)

    def finish(self) -> None:
        """Let go of the source, once every batch has been seen."""
        self._unsurveyed = None

    def convert(self, chunk: Chunk, first_row: int) -> Batch:
        batch = Batch(self._decoded(chunk), first_row, {}, chunk.done, chunk.origin)
        if self._witnesses:
            ready = self._observe(batch, trust_point=self.request.point)
            if self.request.point and not self._decimal.given and "comma" in self._decimal.proofs():
                ready = self._give_up_point(batch)
            converted = [
                ready[name] if name in ready else self._read(batch, name) for name in self.kinds
            ]
            batch.frame = batch.frame.with_columns(converted)
        if self.columns is not None and batch.frame.columns != self.columns:
            frame = batch.frame
            batch.frame = frame.select(self.columns) if self.columns else frame.drop(frame.columns)
        return batch

    def _decoded(self, chunk: Chunk) -> pl.DataFrame:
        """Some writers, Impala among them, store text as bytes and do not say that it is text."""
        frame = chunk.frame
        columns = [_as_text(frame[name]) for name in self._binary if name in frame.columns]
        return frame.with_columns(columns) if columns else frame

    def _observe(self, batch: Batch, *, trust_point: bool) -> dict[str, pl.Series]:
        """Gather a batch's clues, and return the columns that are plain enough to need none."""
        ready = {}
        for name, kind in self._witnesses.items():
            column = batch.frame[name]
            if (values := _plain(column, kind, trust_point)) is not None:
                ready[name] = values
                continue
            text = column.cast(pl.String)
            evidence = self._order if kind == "date" else self._decimal
            if kind != "date" and evidence.given:
                continue
            found = dates.clues(text, self._first_year) if kind == "date" else numbers.clues(text)
            for sort, index in found.items():
                row = batch.first_row + index
                clue = Clue(row, batch.place(index), name, shorten(text[index]))
                if sort == "century" and name in self.kinds:
                    year = date.today().year
                    raise clue.error(
                        "has a two-digit year that could be in either century; save the dates with "
                        "four-digit years, or name the hundred years that hold them: for the last "
                        f"hundred, {cure('two_digit_years', f'{year - 99}-{year}')}"
                    )
                evidence.add(sort, clue)
        return ready

    def _survey(self) -> None:
        source, self._unsurveyed = self._unsurveyed, None
        if source is None:
            return
        row = 0
        for chunk in source.chunks(replace(self.request, columns=[*self._witnesses], point=False)):
            self._observe(Batch(self._decoded(chunk), row, origin=chunk.origin), trust_point=False)
            row += chunk.frame.height

    def _give_up_point(self, batch: Batch) -> dict[str, pl.Series]:
        """A decimal comma has turned up, so a cell such as 1.250 can no longer be trusted."""
        self.request.point = False
        if batch.first_row:
            self._survey()
        for name, found in self._decimal.columns.items():
            passed = "." in found and found["."].row < batch.first_row
            if passed and self._decimal.answer(name, expects_point=False) == "comma":
                comma = self._decimal.proofs()["comma"]
                raise found["."].error(
                    f"seems to have a decimal point, but '{comma.text}' ({comma.place}) has a "
                    f"decimal comma; {cure('decimal', 'point', 'comma')}"
                )
        return self._observe(batch, trust_point=False)

    def _read(self, batch: Batch, name: str) -> pl.Series:
        kind, text = self.kinds[name], batch.frame[name].cast(pl.String)
        evidence = self._order if kind == "date" else self._decimal
        if evidence.doubt(name):
            self._survey()
            if kind != "date" and self.request.point and "comma" in evidence.proofs():
                self._give_up_point(batch)
        if evidence.half_converted(name):
            self._survey()
            if error := evidence.half_converted(name):
                raise error
        answer = evidence.answer(name, expects_point=self.request.point)
        if kind == "date":
            values = dates.read_dates(text, answer, self._first_year)
        else:
            values = numbers.read_numbers(text, answer, percent=kind == "rate")
        if values.null_count() > text.null_count():
            unread = values.is_null() & ~numbers.is_empty(text)
            if unread.any():
                batch.unread[name] = text.set(~unread, None)
        self._note(name, answer, evidence)
        return values

    def _note(self, name: str, answer: str, evidence: Evidence) -> None:
        found = evidence.columns.get(name, {})
        mattered = evidence.given == "comma" or found.keys() - {"serial", "swappable", "fixed"}
        sorts = [answer] if mattered else []
        sorts += [","] if answer == "point" and "," in found else []
        sorts += ["serial"] if "serial" in found else []
        for sort in sorts:
            if sort in _NOTES:
                self.notes[f"column '{name}': {_NOTES[sort]}"] = None


def _as_text(column: pl.Series) -> pl.Series:
    """Bytes that are not UTF-8 become hexadecimal, as they do in results."""
    try:
        text = column.cast(pl.String)
    except pl.exceptions.PolarsError:
        cells = column.drop_nulls().unique()
        texts = [x.decode() if x.decode(errors="ignore").encode() == x else x.hex() for x in cells]
        text = column.replace_strict(cells, texts, default=None, return_dtype=pl.String)
    return text.str.strip_chars_end("\0 ")  # the padding of a fixed width


def _plain(column: pl.Series, kind: Kind, trust_point: bool) -> pl.Series | None:
    if kind == "date":
        if column.dtype.is_temporal():
            return column.dt.date() if column.dtype == pl.Datetime else column.cast(pl.Date)
        return dates.read_iso(column.cast(pl.String))
    if column.dtype.is_numeric():
        return column.cast(pl.Float64)
    if not trust_point:
        return None
    values = column.cast(pl.String).cast(pl.Float64, strict=False)
    return values if values.null_count() == column.null_count() else None
