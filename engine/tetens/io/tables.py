"""Reading a mortality table from any of its formats."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError, suggest
from tetens.io.plain_tables import plain_table
from tetens.io.rates import RateTable
from tetens.io.selection import LAYOUTS
from tetens.io.soa import SoaFile
from tetens.io.soa_tables import soa_table
from tetens.io.sources import open_source

if TYPE_CHECKING:
    import polars as pl


def read_table(
    source: Path | str | pl.DataFrame,
    *,
    sheet: str | None = None,
    column: str | None = None,
    block: int | None = None,
    select_rows: str | None = None,
) -> RateTable:
    """The table in a file, in a frame or, for a string, at `soa:<id>`."""
    if select_rows is not None and select_rows not in LAYOUTS:
        raise InputError(f"select_rows cannot be '{select_rows}'; {suggest(select_rows, LAYOUTS)}")
    opened = open_source(source, sheet, block)
    if isinstance(opened, SoaFile):
        return soa_table(opened, column, block, select_rows)
    return plain_table(opened, column, select_rows)
