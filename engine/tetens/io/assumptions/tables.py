"""Reading a mortality table from any of its formats."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError, suggest
from tetens.io.assumptions.plain_tables import plain_table
from tetens.io.assumptions.rates import RateTable
from tetens.io.assumptions.selection import LAYOUTS
from tetens.io.assumptions.soa import SoaFile
from tetens.io.assumptions.soa_tables import soa_table
from tetens.io.assumptions.sources import open_source
from tetens.io.grid import refuse_options
from tetens.io.layout.choice import Choice

if TYPE_CHECKING:
    import polars as pl


def read_table(
    source: Path | str | pl.DataFrame,
    *,
    sheet: str | None = None,
    choice: Choice | None = None,
    block: int | None = None,
    select_rows: str | None = None,
) -> RateTable:
    """The table in a file, in a frame or, for a string, at `soa:<id>`."""
    if select_rows is not None and select_rows not in LAYOUTS:
        raise InputError(f"select_rows cannot be '{select_rows}'; {suggest(select_rows, LAYOUTS)}")
    opened, choice = open_source(source, sheet, block), choice or Choice()
    if not isinstance(opened, SoaFile):
        return plain_table(opened, choice, select_rows)
    reason = "the SOA's formats have their own labels and units"
    refuse_options(opened.name, reason, where=choice.where or None, unit=choice.unit)
    table = soa_table(opened, " ".join(choice.column) or None, block, select_rows)
    ages = f"ages {table.first_age} to {table.first_age + len(table.ultimate) - 1}"
    if table.select:
        last, years = table.first_select_age + len(table.select) - 1, max(map(len, table.select))
        ages = (
            f"{years} select years for issue ages {table.first_select_age} to {last}, then {ages}"
        )
    choice.cells_read.append(
        f"{table.name}{f', block {block}' * bool(block)}: {opened.title}; {ages}"
    )
    return table
