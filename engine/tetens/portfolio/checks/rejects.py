"""Refused rows, as the user wrote them."""

import polars as pl

from tetens.io.books import Batch
from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.intake.reading import Reading

REJECT_COLUMNS = ("reject_row", "reject_reason")


def rejected_rows(reading: Reading, batch: Batch, reasons: pl.DataFrame | None) -> pl.DataFrame:
    """The refused rows as they came, so that they can be corrected and valued."""
    if reasons is None:
        reasons = pl.DataFrame(schema={"index": pl.Int64, "reason": pl.String})
    index = reasons["index"]
    frame = batch.frame.drop(REJECT_COLUMNS, strict=False)[index]
    for name, header in reading.used.items():
        if name in COLUMNS and COLUMNS[name].kind != "text" and header in reading.text_columns:
            unread = batch.unread[header].gather(index) if header in batch.unread else None
            frame = frame.with_columns(as_written(frame[header], unread).alias(header))
    row, reason = REJECT_COLUMNS
    return frame.hstack([(index + batch.first_row + 1).alias(row), reasons["reason"].alias(reason)])


def as_written(series: pl.Series, unread: pl.Series | None) -> pl.Series:
    """Cells as text. `unread` has the text of those that could not be read."""
    if series.dtype in (pl.Binary, pl.Duration):  # which Polars will not cast
        series = pl.Series([None if x is None else str(x) for x in series], dtype=pl.String)
    texts = series.cast(pl.String)
    if series.dtype.is_float():
        texts = texts.str.strip_suffix(".0")
    return texts if unread is None else unread.zip_with(unread.is_not_null(), texts)
