"""The marks of one sheet. Rows and columns count from 0."""

import re
from dataclasses import dataclass, field

from tetens.errors import InputError
from tetens.io import limits

Place = tuple[int, int]  # row and column


@dataclass
class Marks:
    from_1904: bool = False  # whether day numbers count from 1904, and not from 1900
    hidden: list[int] = field(default_factory=list)  # rows, hidden by hand or by a filter
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cells
    uncalculated: dict[Place, str] = field(default_factory=dict)  # formulas with no true value
    errors: dict[Place, str] = field(default_factory=dict)  # those that fastexcel misses
    filled: int = 0  # cells with a value, of which the next three are the outermost
    leftmost: int = 0
    rightmost: Place = (0, 0)
    lowest: Place = (0, 0)

    def add(self, first: Place, last: Place, cells: int) -> None:
        """Count cells with values, from the left of `first` to `last`."""
        self.leftmost = min(self.leftmost, first[1]) if self.filled else first[1]
        if last[1] > self.rightmost[1]:
            self.rightmost = last
        if last > self.lowest:
            self.lowest = last
        self.filled += cells

    def refuse_stray(self, name: str) -> None:
        """A sheet is loaded as one rectangle, however little of it is filled."""
        lowest = max((self.lowest, *self.uncalculated))
        rows, columns = lowest[0] + 1, self.rightmost[1] - self.leftmost + 1
        most = max(limits.SPARSE_SHEET_CELLS, limits.SHEET_CELLS_PER_VALUE * self.filled)
        if rows * columns > min(most, limits.SHEET_CELLS):
            far = " and ".join(dict.fromkeys(map(address, (lowest, self.rightmost))))
            raise InputError(
                f"{name}: its {self.filled:,} values reach as far as {far}, and the "
                f"{rows * columns:,} cells between are too many to load; delete any stray cell "
                "far from the data, or copy the data to a CSV file"
            )


def address(place: Place) -> str:
    """A cell as a spreadsheet names it, such as CM12."""
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def column_of(letters: str) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def place_of(name: str) -> Place:
    letters, row = re.findall(r"[A-Z]+|\d+", name)
    return int(row) - 1, column_of(letters)
