"""Telling the formats of a table or scale apart."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from tetens.io import text
from tetens.io.assumptions import soa_export
from tetens.io.assumptions.soa import SoaFile, soa_path
from tetens.io.assumptions.xtbml import read_xtbml
from tetens.io.grid import Grid, read_grid, read_text, refuse_options

if TYPE_CHECKING:
    import polars as pl


def open_source(
    source: Path | str | pl.DataFrame, sheet: str | None, block: int | None
) -> SoaFile | Grid:
    if isinstance(source, str):
        refuse_options(source, "it is not a workbook", sheet=sheet)
        return read_xtbml(read_text(soa_path(source)), source)
    if isinstance(source, Path) and _is_xml(source):
        refuse_options(str(source), "it is not a workbook", sheet=sheet)
        return read_xtbml(read_text(source), str(source))
    grid = read_grid(source, sheet)
    if soa_export.is_export(grid):
        return soa_export.read_export(grid)
    refuse_options(grid.name, "only the SOA's formats have blocks", block=block)
    return grid


def _is_xml(path: Path) -> bool:
    if path.suffix.lower() in (".xml", ".xtbml"):
        return True
    head = text.read_head(path, 256)
    start = head.decode(text.detect_encoding(head), errors="ignore").lstrip()
    return start.startswith(("<?xml", "<XTbML", "<!DOCTYPE"))
