"""Reading a yield curve, and making sure of which rates it holds."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from tetens.errors import InputError, suggest
from tetens.io.assumptions.publishers import USUAL_SHEET, Published, recognise
from tetens.io.cells import Number
from tetens.io.grid import read_grid
from tetens.io.layout.choice import Choice
from tetens.io.layout.columns import Column, Columns, stated_unit
from tetens.io.layout.labels import MATURITY, plain
from tetens.io.layout.layouts import find_columns

# The annual effective rate that a quoted one stands for.
COMPOUNDINGS: dict[str, Callable[[float], float]] = {
    "annual": lambda rate: rate,
    "semiannual": lambda rate: rate + rate * rate / 4,
    "continuous": math.expm1,
}

_KINDS = {"spot": "spot|zero", "forward": "forward|fwd"}
_PAR_HEADER = re.compile(r"(?<![a-z])(par(?! an)|ytm)(?![a-z])|^par(yield|rate)|yield to maturity")
_PAR_TITLE = re.compile(
    r"(?<![a-z])par[ _-](real |bond )?(yield|rate|curve|swap)|constant maturity"
)
_NO_RATES = re.compile(r"discount(?!rate)|price|factor|nominal(?=.*annual)")
_SAID = {
    "annual": "(?<!semi)annual(ly)?(effective|compound)|effectiveannual",
    "continuous": "continuous(?!mortality)|forceofinterest|^(spot|zero|forward|fwd)?(rates?)?force",
    "semiannual": "semiannual(ly)?(compound|basis|spot|zero|forward|rate|yield|$)|bondequivalent"
    "|compound(ed|ing)semiannual",
}
_HIGH = 0.2  # a fraction above this is more likely a percentage


@dataclass(frozen=True)
class Curve:
    """Annual effective rates by maturity in months. A forward rate runs from the one before."""

    kind: str
    rates: Mapping[int, float]


def read_curve(
    path: Path,
    *,
    sheet: str | None = None,
    choice: Choice | None = None,
    curve: str | None = None,
    compounding: str | None = None,
) -> Curve:
    choice = choice or Choice()
    if curve is not None and plain(curve).startswith("par"):
        raise par_yields(f'{path}: curve = "{curve}" says that it')
    if curve is not None and curve not in _KINDS:
        raise InputError(f"curve cannot be '{curve}'; {suggest(curve, _KINDS)}")
    published = recognise(read_grid(path, sheet, USUAL_SHEET))
    name = published.grid.name
    if published.kind == "par":
        if published.certain or curve is None:
            raise par_yields(f"{name}: going by its headers, which are {published.publisher}'s, it")
        choice.warnings.append(
            f"{name} has the headers of {published.publisher}'s par yields, and was read as "
            f"{curve} rates; par yields must be converted to spot rates first"
        )
    columns = find_columns(published.grid, MATURITY, choice)
    k = _default_column(columns, curve)
    column = columns.each[k]
    kind = _kind(column, published, curve)

    # A history has empty cells for the maturities that were not quoted on a day.
    quoted = bool(column.block.grid.turned) and kind == "spot"
    (values,) = columns.numbers([k], holes=quoted)
    if not quoted:
        columns.require(k, [months for months in column.rows if 0 < months < max(values)])
    start = values.pop(0, None)
    if kind == "forward" and start and start.value:
        raise start.cell.error(
            "is a forward rate for time 0, so the periods may count from their start; label each "
            "by its end, and so number the first year 1"
        )
    if not values:
        raise InputError(f"{name}: there is no rate for year 1 or any later time; add the rates")
    _check_conventions(column, published, list(values.values()), choice, compounding)
    if kind == "forward":
        _check_periods(name, list(values))
    compounding = compounding or "annual"
    columns.tell([k], [values], f"{kind} rates, {compounding} compounding")
    return Curve(kind, {t: COMPOUNDINGS[compounding](x.value) for t, x in values.items()})


def par_yields(start: str) -> InputError:
    return InputError(
        f"{start} holds par yields, which are those of coupon bonds and are not discount rates; "
        "give a spot (zero-coupon) curve"
    )


def _said(*texts: str) -> list[str]:
    return [kind for kind, words in _KINDS.items() if re.search(words, plain(" ".join(texts)))]


def _default_column(columns: Columns, curve: str | None) -> int:
    found = columns.candidates()
    said = [k for k in found if any(curve in (None, x) for x in _said(*columns.each[k].labels))]
    rates = [k for k in said if not _NO_RATES.search(plain(columns.each[k].header))]
    return columns.only(rates or said or found)


def _kind(column: Column, published: Published, curve: str | None) -> str:
    grid, header = published.grid, " ".join(column.labels)
    start = f"{grid.name}: {'the row' if column.block.grid.turned else 'column'} '{header}'"
    about = f"{column.block.title} {grid.sheet}"
    said = ["spot"] if published.kind == "spot" else _said(header) or _said(*column.groups[-1:])
    if column.block.grid.turned and not _PAR_TITLE.search(about.lower()):
        said = said or _said(about)  # a date says nothing, so the title speaks for the row
    if not _said(header) and _PAR_HEADER.search(header.lower()):
        raise par_yields(start)
    if (
        not said
        and not _said(about)
        and _PAR_TITLE.search(f"{about} {Path(grid.name).name}".lower())
    ):
        raise par_yields(f"{grid.name}: going by its title, it")
    if _NO_RATES.search(plain(header)):
        raise InputError(f"{start} does not hold annual effective rates; convert it")
    possible = [kind for kind in said or _KINDS if curve in (None, kind)]
    if not possible:
        raise InputError(
            f'{start} holds {said[0]} rates, but curve = "{curve}"; '
            "remove `curve`, or choose other rates"
        )
    if "instantaneous" in f"{header} {about}".lower() and "spot" not in (said or _said(about)):
        raise InputError(
            f"{start} holds instantaneous forward rates, which are for moments and not for "
            "periods; give the spot curve that is published with them"
        )
    if len(possible) > 1 and not _PAR_TITLE.search(about.lower()):
        possible = _said(about) or possible
    if len(possible) > 1:
        raise InputError(
            f'{start} does not say which rates it holds; set curve = "spot" or curve = "forward", '
            "unless they are par yields, which must be converted to spot rates first"
        )
    return possible[0]


def _check_conventions(
    column: Column,
    published: Published,
    numbers: Sequence[Number],
    choice: Choice,
    compounding: str | None,
) -> None:
    """One message gives every key that is missing, as a part of the cure gives a wrong value."""
    name, largest = published.grid.name, max(numbers, key=lambda number: abs(number.value))
    about = " ".join((column.block.title, *column.groups))
    header, title = (_compounding(text) for text in (" ".join(column.labels), about))
    if header and compounding not in (None, header):
        raise InputError(
            f"{name}: column '{column.header}' has {header} compounding, but compounding = "
            f'"{compounding}"; set compounding = "{header}"'
        )
    said = header or title or published.compounding
    needs = [f'compounding = "{said}"'] * (compounding is None and said != "annual")
    why = "the file says" if header or title else f"{published.publisher} publishes"
    must = bool(needs and (header or title or published.certain))

    bare = choice.unit is None and largest.cell.per == 1 and largest.cell.text[-1] not in "%‰"
    hinted = published.percent or stated_unit(about) == 100
    size = abs(largest.value)
    if bare and (size >= 1 or (size > _HIGH and (hinted or column.block.grid.turned))):
        rest = f", and {needs[0]} as {why} such rates" if needs else ""
        raise largest.cell.error(
            f"would be a rate of {100 * largest.value:g}%; if the rates are in percent set unit = "
            f'"percent"{rest}; otherwise write 2.5% as 0.025, and set unit = "fraction"'
        )
    if must:
        unit = ', and unit = "percent" if they are in percent' * (bare and hinted)
        raise InputError(f"{name}: {why} rates with {said} compounding; set {needs[0]}{unit}")
    if needs:
        choice.warnings.append(
            f"{name} was read as annual effective, but is laid out as {published.publisher}'s "
            f'curves are; set {needs[0]} for those, or else compounding = "annual"'
        )
    if (bare and hinted) or (choice.unit == "percent" and 0 < size < _HIGH / 100):
        choice.warnings.append(
            f"{name}: its largest rate, {largest.cell.text}, was read as {100 * largest.value:g}%; "
            'check whether the unit is "percent" or "fraction"'
        )
    for number in numbers:
        if not -0.5 < number.value < 1:
            raise number.cell.error("is not a rate between -50% and 100%; correct it, or `unit`")


def _compounding(text: str) -> str | None:
    """The only compounding that a text names."""
    found = [name for name, pattern in _SAID.items() if re.search(pattern, plain(text))]
    return found[0] if len(found) == 1 else None


def _check_periods(name: str, maturities: Sequence[int]) -> None:
    """Among whole years, a gap is more likely a lost row than a longer period."""
    for before, after in pairwise([0, *maturities]):
        if after - before > 12 and not any(months % 12 for months in maturities):
            raise InputError(
                f"{name}: year {before // 12 + 1} is missing, between {before // 12} and "
                f"{after // 12}; give a forward rate for every year"
            )
