"""The Society of Actuaries' CSV export: labelled rows of metadata around blocks of rates."""

from collections.abc import Sequence
from itertools import pairwise

from tetens.errors import InputError
from tetens.io.assumptions.soa import Block, SoaFile, make_block
from tetens.io.cells import Cell
from tetens.io.grid import Grid, Row
from tetens.io.layout.labels import plain


def is_export(grid: Grid) -> bool:
    labels = {plain(row.cells[0]) for row in grid.rows}
    return "rowcolumn" in labels and "tablename" in labels


def read_export(grid: Grid) -> SoaFile:
    rows = grid.rows
    starts = [
        at for at, row in enumerate(rows) if row.cells[0].lower().replace(" ", "") == "table#"
    ]
    if not starts:
        raise InputError(f"{grid.name}: no row starts with 'Table #'; download the file again")
    blocks = tuple(_block(grid, rows[start:end]) for start, end in pairwise([*starts, len(rows)]))
    identity, title, content_type, comments = (
        " ".join(_field(rows[: starts[0]], label))
        for label in ("tableidentity", "tablename", "contenttype", "comments")
    )
    return SoaFile(grid.name, identity, title, content_type, comments, blocks)


def _field(rows: Sequence[Row], label: str) -> tuple[str, ...]:
    return next((row.cells[1:] for row in rows if plain(row.cells[0]).endswith(label)), ())


def _block(grid: Grid, rows: Sequence[Row]) -> Block:
    name = f"{grid.name}, row {rows[0].number}"
    at = next((at for at, row in enumerate(rows) if plain(row.cells[0]) == "rowcolumn"), None)
    if at is None:
        raise InputError(f"{name}: this block has no 'Row\\Column' header; download the file again")
    about, header = rows[:at], rows[at]
    entries = []
    for row in rows[at + 1 :]:
        for index, text in enumerate(row.cells[1:], 1):
            place = f"{grid.name}, row {row.number}, column '{header.cell(index)}'"
            entries.append((row.cells[0], header.cell(index), Cell(text, place)))
    description = " ".join(_field(about, "tabledescription"))
    scaling = "".join(_field(about, "scalingfactor"))
    return make_block(
        name, description, _field(about, "axisname"), scaling, entries, grid.delimiter
    )
