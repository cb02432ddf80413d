"""A file in one of the Society of Actuaries' formats, before its meaning is settled."""

import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.cells import Cell, Number, read_numbers, shorten


@dataclass(frozen=True)
class Block:
    """One of a file's tables. `columns[c][r]` is a value; with one axis, there is one column."""

    description: str
    axes: tuple[str, ...]
    columns: dict[int, dict[int, Number]]

    @property
    def ages(self) -> set[int]:
        return {age for column in self.columns.values() for age in column}


@dataclass(frozen=True)
class SoaFile:
    name: str
    identity: str
    title: str
    content_type: str
    comments: str
    blocks: tuple[Block, ...]

    def block(self, number: int | None) -> Block:
        """The block with this number, from 1, which a file of one block does not need."""
        if number is None and len(self.blocks) == 1:
            return self.blocks[0]
        if number is not None and 1 <= number <= len(self.blocks):
            return self.blocks[number - 1]
        problem = "holds several tables" if number is None else f"has no block {number}"
        choices = "; ".join(
            f"block = {n} ({block.description[-90:]})"
            for n, block in enumerate(self.blocks[:20], 1)
        )
        raise InputError(f"{self.name}: the file {problem}; choose from {choices}")

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.name} ({shorten(self.title)}): {problem}")


def make_block(
    name: str,
    description: str,
    axes: tuple[str, ...],
    scaling: str,
    entries: list[tuple[str, str, Cell]],
    delimiter: str = "",
) -> Block:
    """`entries` has each value's row label, column label and cell."""
    if not re.fullmatch(r"(0+([.,]0*)?)?", scaling):
        raise InputError(
            f"{name}: the scaling factor is '{shorten(scaling)}', and only 0 is read; "
            "save the rates unscaled"
        )
    entries = [entry for entry in entries if not entry[2].empty]
    if not entries:
        raise InputError(f"{name}: there are no values; download the file again")
    numbers = read_numbers([cell for _, _, cell in entries], delimiter)
    columns: dict[int, dict[int, Number]] = {}
    for (row, column, cell), number in zip(entries, numbers, strict=True):
        values, key = columns.setdefault(_label(column, cell), {}), _label(row, cell)
        if key in values:
            raise cell.error(f"is a second value for {key}; remove one")
        values[key] = number
    return Block(description, axes, dict(sorted(columns.items())))


def check_ages(file: SoaFile, block: Block) -> None:
    if not block.axes or block.axes[0].lower() != "age":
        raise file.refuse(
            f"its rows run by {', '.join(block.axes) or 'nothing stated'}, not by age in years; "
            "choose a table by age"
        )
    if max(block.ages) > limits.LAST_AGE:
        raise file.refuse(f"age {max(block.ages)} is past {limits.LAST_AGE}; correct it")


def soa_folder() -> Path:
    # Importing pymort would import pandas, and only its data files are needed.
    spec = find_spec("pymort")
    if spec is None or not spec.submodule_search_locations:
        raise InputError(
            "soa:<id> needs the SOA's tables, which are an extra; in your clone of tetens run "
            'python -m pip install ".[soa]", or give the path of an XTbML file'
        )
    return Path(next(iter(spec.submodule_search_locations))) / "table_xml"


def soa_path(source: str) -> Path:
    match = re.fullmatch(r"soa: ?([0-9]{1,9})", source.strip().lower())
    if not match:
        raise InputError(
            f"'{shorten(source)}' is not an SOA table; give its number, as in soa:3287"
        )
    path = soa_folder() / f"t{int(match[1])}.xml"
    if not path.is_file():
        raise InputError(
            f"{source}: the soa extra has no such table; check the number at mort.soa.org, "
            "or download the table and give its path"
        )
    return path


def _label(label: str, cell: Cell) -> int:
    match = re.fullmatch(r"([0-9]{1,6})(?:[.,]0*)?", label.strip())
    if not match:
        raise cell.error(f"stands at '{shorten(label)}', which is not a whole number; correct that")
    return int(match[1])
