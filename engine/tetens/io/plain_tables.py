"""What the columns of a plain mortality table mean."""

import re
from collections.abc import Mapping

from tetens.errors import InputError
from tetens.io import abridged, limits
from tetens.io.cells import Number, is_numeric, shorten
from tetens.io.columns import Columns, by_age, plain, whole_number
from tetens.io.grid import Grid, refuse_options
from tetens.io.rates import RateTable, looks_like_survivors, table_by_age
from tetens.io.selection import select_table

_UNIT = re.compile(r"^10{3,5}(?=q)|(in)?(per10{3,5}|permille|perthousand|percent|pct)$")
_KINDS = {
    "qx": ("qx", "q", "rate", "mortality", "mortalityrate"),
    "1qx": ("1qx",),
    "nqx": ("nqx", "5qx", "10qx", "qxn"),
    "lx": ("lx", "l", "survivors"),
}
# The other columns of a life table, which would pass for rates or survivors.
_OTHERS = {"mx", "nmx", "mu", "mux", "μ", "μx", "px", "npx", "dx", "ndx", "ex", "ax", "tx", "nlx"}
_DURATION = re.compile(r"(?:duration|dur|d|policyyear|year|select|sel|t|q|l)?(\d{1,2})(?:andover)?")
_SELECT_SYMBOL = re.compile(r"[ql]\[x(?:-\d+)?(?:\]|\]\+(\d{1,2})|\+(\d{1,2})\])")
_ULTIMATE = re.compile(r"[ql]?ult(imate)?([ql]x?)?|[ql]x\d{0,2}")


def plain_table(grid: Grid, column: str | None, select_rows: str | None) -> RateTable:
    columns = by_age(grid)
    durations = _select_columns(columns)
    if durations and select_rows is None:
        raise InputError(
            f"{grid.name}: this is a select table ({columns.listing()}), and its rows could run "
            'either way; set select_rows = "issue_age" if a row follows one life, or '
            'select_rows = "attained_age" if all the rates in a row are at one age'
        )
    if durations and select_rows:
        refuse_options(grid.name, "a select table is read whole", column=column)
        return _select(columns, durations, select_rows)
    reason = "there are no select columns, headed 0, 1, … or q[x], q[x]+1, …"
    refuse_options(grid.name, reason, select_rows=select_rows)

    index = _default_column(columns) if column is None else columns.find(column)
    header = columns.headers[index]
    if _symbols(header) & _OTHERS:
        raise InputError(
            f"{grid.name}: column '{header}' is neither a probability of death nor survivors; "
            "give a column of qx or lx"
        )
    (values,) = columns.numbers([index])
    kind = _kind(header) or ("lx" if looks_like_survivors(values) else "qx")
    _check_bare_ages(columns, index, values, kind)
    name = grid.name if column is None else f"{grid.name}, column {header}"
    return _by_age(name, header, values, kind)


def _check_bare_ages(columns: Columns, index: int, values: Mapping[int, Number], kind: str) -> None:
    """An age with nothing beside it has lost its rate, unless nobody lives that long."""
    nobody = 0 if kind == "lx" else 1
    end = min((age for age, n in values.items() if n.value == nobody), default=max(columns.rows))
    ages = [age for age in columns.rows if age <= end]
    columns.require(
        index, [age for age in ages if all(columns.cell(age, i).empty for i in columns.headers)]
    )


def _by_age(name: str, header: str, values: Mapping[int, Number], kind: str) -> RateTable:
    if not abridged.is_abridged(values):
        if kind == "nqx" and re.search(r"(5|10)qx", plain(header)):
            raise InputError(
                f"{name}: column '{header}' spans several years, but the ages are not in such "
                "groups; give one row for each group, or one-year rates as qx"
            )
        return table_by_age(name, values, "lx" if kind == "lx" else "qx")
    if kind == "qx":
        raise InputError(
            f"{name}: the ages are abridged, and column '{header}' does not say what its rates "
            "span; head it nqx for the probability of death before the next age shown, or 1qx "
            "for one-year rates at sample ages"
        )
    return abridged.expand(name, values, kind)


def _symbols(header: str) -> set[str]:
    """The header whole, and the symbols in a longer one such as `male qx`."""
    words = {word for word in re.split(r"[\W_]+", header.lower()) if word.endswith("x")}
    return {_UNIT.sub("", plain(header)), *words}


def _kind(header: str) -> str | None:
    whole = _UNIT.sub("", plain(header))
    for symbols in ({whole}, _symbols(header)):
        for kind, names in _KINDS.items():
            if symbols.intersection(names):
                return kind
    return None


def _default_column(columns: Columns) -> int:
    """A full life table gives the same rates twice; any other choice is the user's."""
    kinds = {index: _kind(header) for index, header in columns.headers.items()}
    found = [index for index, kind in kinds.items() if kind]
    # Beside lx, Lx is the years lived.
    if any(columns.headers[index] == "lx" for index in found):
        found = [index for index in found if columns.headers[index] != "Lx"]
    bare = all(plain(columns.headers[index]) in _KINDS for index in found)
    if bare and len({kinds[index] for index in found}) == len(found) > 1:
        best = ("lx", "nqx") if abridged.is_abridged(columns.rows) else ("qx", "1qx")
        found = [index for kind in best for index in found if kinds[index] == kind][:1]
    return columns.only(found)


def _select_columns(columns: Columns) -> list[int]:
    """The columns in order of duration, the ultimate one last; none if this is not select."""
    durations = [(_duration(header), index) for index, header in columns.headers.items()]
    found = sorted((duration, index) for duration, index in durations if duration is not None)
    ultimate = [
        index
        for duration, index in durations
        if duration is None and _ULTIMATE.fullmatch(plain(columns.headers[index]))
    ]
    if not found or found[0][0] > 1 or len(found) + len(ultimate) < 2:
        return []
    if len(ultimate) > 1 or [d for d, _ in found] != [found[0][0] + t for t in range(len(found))]:
        raise InputError(
            f"{columns.grid.name}: the select columns ({columns.listing()}) skip or repeat a "
            "duration; give one column for each, and then one of ultimate rates"
        )
    if not ultimate and "[" in columns.headers[found[-1][1]]:
        raise InputError(
            f"{columns.grid.name}: the select columns ({columns.listing()}) have no ultimate "
            "rates after them; add a column headed ultimate"
        )
    return [index for _, index in found] + ultimate


def _duration(header: str) -> int | None:
    if symbol := _SELECT_SYMBOL.fullmatch(re.sub(r"[\s_{}()]", "", header.lower())):
        return int(symbol[1] or symbol[2] or 0)
    if re.fullmatch(r"[\d.,]+([eE]\+?\d+)?", header):
        number = whole_number(header)
        return number if number is not None and number < 100 else None
    label = _DURATION.fullmatch(plain(header))
    return int(label[1]) if label else None


def _select(columns: Columns, indices: list[int], select_rows: str) -> RateTable:
    _check_layout(columns, indices, select_rows)
    _check_other_columns(columns, indices)
    *durations, ultimate = columns.numbers(indices)
    labelled = plain(columns.headers[indices[0]]).startswith("l")
    kind = "lx" if labelled or looks_like_survivors(ultimate) else "qx"
    if select_rows == "issue_age":
        ultimate = {age + len(durations): value for age, value in ultimate.items()}
    return select_table(columns.grid.name, durations, ultimate, kind, select_rows)


def _check_other_columns(columns: Columns, indices: list[int]) -> None:
    """Passing over a mistyped header would move every duration, or the ultimate rates."""
    for row in columns.rows.values():
        for index, text in enumerate(row.cells):
            # Ages, as under x+2, and words are not rates.
            is_age = (age := whole_number(text)) is not None and age <= limits.LAST_AGE
            if index not in indices and not is_age and is_numeric(text):
                raise InputError(
                    f"{columns.grid.name}, row {row.number}: '{shorten(text)}' is in column "
                    f"{index + 1}, whose header '{shorten(columns.headers.get(index, ''))}' is not "
                    "a duration; head the columns 0, 1, …, ultimate, and remove any others"
                )


def _check_layout(columns: Columns, indices: list[int], select_rows: str) -> None:
    """Headers in actuarial symbols can contradict the layout that was asked for."""
    other = r"\[x-\d|^[ql]x$" if select_rows == "issue_age" else r"\[x\]?\+[1-9]|^[ql]x\+[1-9]"
    for index in indices:
        header = columns.headers[index]
        if re.search(other, re.sub(r"[\s_{}()]", "", header.lower())):
            raise InputError(
                f"{columns.grid.name}: column '{header}' does not fit select_rows = "
                f'"{select_rows}"; change select_rows, or head the columns 0, 1, …, ultimate'
            )
