"""Reading the mortality table in a plain file."""

import re
from collections.abc import Mapping, Sequence

from tetens.errors import InputError
from tetens.io.assumptions import abridged, measures, select_columns
from tetens.io.assumptions.measures import OTHER, measure
from tetens.io.assumptions.rates import RateTable, looks_like_survivors, table_by_age
from tetens.io.assumptions.selection import select_table
from tetens.io.cells import Number
from tetens.io.grid import Grid, refuse_options
from tetens.io.layout.choice import Choice, as_toml, unit_name
from tetens.io.layout.columns import Columns, stated_unit
from tetens.io.layout.labels import plain
from tetens.io.layout.layouts import by_age

_MEANINGS = {
    "qx": "rates of death",
    "1qx": "one-year rates of death",
    "nqx": "chances of death before the next age shown",
    "lx": "survivors",
}


def plain_table(grid: Grid, choice: Choice, select_rows: str | None) -> RateTable:
    columns = by_age(grid, choice)
    found = columns.candidates()
    tables = [x for x in select_columns.select_tables(columns) if set(x) & set(found)]
    if tables:
        return _select(columns, _one_table(columns, tables), found, choice, select_rows)
    if select_rows and len(found) == 1:
        reason = "there are no select columns, headed 0, 1, … or q[x], q[x]+1, …"
        if not select_columns.looks_select(columns.each[found[0]]):
            refuse_options(grid.name, reason, select_rows=select_rows)
    unread = len(found) > 1 and any(select_columns.looks_select(columns.each[k]) for k in found)
    if select_rows or (unread and not any(measure(columns.each[k]) for k in found)):
        raise InputError(
            f"{grid.name}: the columns ({columns.listing(found)}) are not known as those of a "
            "select table; if they are, head them 0, 1, … and ultimate, and set select_rows; "
            "if each is a table by age alone, give `column` and no select_rows"
        )
    return _single(columns, _default_column(columns, found, choice), choice)


def _default_column(columns: Columns, found: Sequence[int], choice: Choice) -> int:
    """A full life table gives the same rates twice; any other choice is the user's."""
    for words in (False, True):
        kinds = {k: measure(columns.each[k], words=words) for k in found}
        if known := [k for k in found if kinds[k] not in (None, OTHER)]:
            break
    else:
        unsaid = [k for k in found if kinds[k] is None]
        if not choice.column and any(measures.is_count(columns.each[k]) for k in unsaid):
            raise InputError(
                f"{columns.grid.name}: its columns ({columns.listing(found)}) hold counts of lives "
                "or deaths, not rates; give a column of qx or lx"
            )
        return columns.only(unsaid or found[:1])
    first = columns.each[known[0]]
    best = ("lx", "nqx") if abridged.is_abridged(first.rows) else ("qx", "1qx")
    alike = all(
        measures.is_bare(columns.each[k]) and columns.each[k].block is first.block for k in known
    )
    likeliest = next((x for kind in best if (x := [k for k in known if kinds[k] == kind])), known)
    # Where every table has the same measures, the choice is only between the tables.
    whole = alike or len(likeliest) > 1
    return columns.only(likeliest if whole else known)


def _single(columns: Columns, k: int, choice: Choice) -> RateTable:
    column, file = columns.each[k], columns.grid.name
    if content := measures.other_content(column):
        raise InputError(
            f"{file}: its title says that it holds {content}, which are not probabilities of "
            "death; give a life table, such as fltper_1x1.txt or mltper_1x1.txt"
        )
    if (said := measure(column)) == OTHER:
        raise InputError(
            f"{file}: column '{column.header}' is neither a probability of death nor survivors; "
            "give a column of qx or lx"
        )
    (values,) = _numbers(columns, [k], choice, survivors=said == "lx")
    kind = said or ("lx" if looks_like_survivors(values) else "qx")
    _check_bare_ages(columns, k, values, kind)
    name = f"{file}, column {column.header}" if choice.column else file
    table = _by_age(name, columns, k, values, kind)
    columns.tell([k], [values], _MEANINGS[kind])
    return table


def _numbers(
    columns: Columns, found: Sequence[int], choice: Choice, *, survivors: bool
) -> list[dict[int, Number]]:
    """A title's unit counts if the values are too large to be fractions."""
    values, first = columns.numbers(found), columns.each[found[0]]
    per = stated_unit(" ".join((first.block.title, *first.groups)))
    numbers = [number for column in values for number in column.values()]
    if survivors or choice.unit or per == 1 or any(number.cell.per > 1 for number in numbers):
        return values
    # Beside survivors, "per 100,000" is their radix.
    if any(measure(x) == "lx" for x in columns.each) or looks_like_survivors(values[-1]):
        return values
    if 4 * sum(number.value > 1 for number in numbers) > len(numbers):
        return columns.numbers(found, per=per)
    choice.warnings.append(
        f"{columns.grid.name}: the title has a unit, but the rates were read as fractions; "
        f'set unit = "{unit_name(per)}" or unit = "fraction" to settle it'
    )
    return values


def _check_bare_ages(columns: Columns, k: int, values: Mapping[int, Number], kind: str) -> None:
    """An age with nothing beside it has lost its rate, unless nobody lives that long."""
    nobody, block = 0 if kind == "lx" else 1, columns.each[k].block
    end = min((age for age, n in values.items() if n.value == nobody), default=max(block.rows))
    beside = [
        j for j, x in enumerate(columns.each) if x.block is block and not block.is_label(x.index)
    ]
    ages = [age for age in block.rows if age <= end and age not in values]
    columns.require(k, [age for age in ages if all(columns.cell(age, j).empty for j in beside)])


def _by_age(
    name: str, columns: Columns, k: int, values: Mapping[int, Number], kind: str
) -> RateTable:
    column = columns.each[k]
    if not abridged.is_abridged(values):
        if kind == "nqx" and re.search(r"(5|10)qx", plain(column.header)):
            raise InputError(
                f"{name}: column '{column.header}' spans several years, but the ages are not in "
                "such groups; give one row for each group, or one-year rates as qx"
            )
        return table_by_age(name, values, "lx" if kind == "lx" else "qx")
    if kind == "qx":
        raise InputError(
            f"{name}: the ages are abridged, and column '{column.header}' does not say what its "
            "rates span; choose its column of lx if it has one, or head it nqx for the probability "
            "of death before the next age shown, or 1qx for one-year rates at sample ages"
        )
    return abridged.expand(name, values, kind)


def _one_table(columns: Columns, tables: Sequence[list[int]]) -> list[int]:
    if len(tables) == 1:
        return tables[0]
    shared = [set.intersection(*({*columns.each[k].names} for k in table)) for table in tables]
    names = sorted(shared[0].difference(*shared[1:]), key=len)
    cure = f"choose one, as in column = {as_toml(names[0])}" if names else "head each with a name"
    raise InputError(f"{columns.grid.name}: there are {len(tables)} select tables; {cure}")


def _select(
    columns: Columns, table: list[int], found: list[int], choice: Choice, select_rows: str | None
) -> RateTable:
    file, ordered = columns.grid.name, select_columns.in_order(columns, table)
    first, last = columns.each[ordered[0]], columns.each[ordered[-1]]
    alone = bool(choice.column) and found == ordered[-1:] and select_columns.is_ultimate(last)
    # `Durations 2+` is by the row's own age, unless the row gives another age for it.
    plain_rows = not any(
        re.search(r"\[x|x ?\+|issue|entry", x.lower()) for x in first.block.headers.values()
    )
    if alone and not select_rows and plain_rows and "ult" not in plain(last.header):
        return _single(columns, ordered[-1], choice)
    if choice.column and not alone and not set(found) >= set(table[:-1]):
        raise InputError(
            f"{file}: column '{columns.each[found[0]].header}' is only a part of a select table, "
            "which is read whole; remove `column`, and set select_rows"
        )
    if select_rows is None:
        raise InputError(
            f"{file}: this is a select table ({columns.listing(table)}), and its rows could run "
            'either way; set select_rows = "issue_age" if a row follows one life, or '
            'select_rows = "attained_age" if all the rates in a row are at one age'
        )
    if select_columns.looks_select(last) and not select_columns.is_ultimate(last):
        choice.warnings.append(
            f"{file}: its last column, '{last.header}', was read as the ultimate rates; head it "
            "ultimate if it holds them, or else add them after it"
        )
    own_ages = last.block is not first.block
    select_columns.check_layout(columns, ordered[: -1 if own_ages else None], select_rows)
    select_columns.check_other_columns(columns, ordered)
    labelled = plain(first.header).startswith("l")
    *durations, ultimate = values = _numbers(columns, ordered, choice, survivors=labelled)
    kind = "lx" if labelled or looks_like_survivors(ultimate) else "qx"
    if select_rows == "issue_age" and not own_ages:
        _check_no_staircase(file, durations)
        ultimate = {age + len(durations): value for age, value in ultimate.items()}
    rows = f"rows by {select_rows.replace('_', ' ')}"
    if alone:
        columns.tell(ordered[-1:], values[-1:], f"ultimate {_MEANINGS[kind]}, {rows}")
        return table_by_age(file, ultimate, kind)
    read = dict(zip(ordered, values, strict=True))
    columns.tell(list(read), list(read.values()), f"select and ultimate {_MEANINGS[kind]}, {rows}")
    return select_table(file, durations, ultimate, kind, select_rows)


def _check_no_staircase(file: str, durations: Sequence[Mapping[int, Number]]) -> None:
    starts = [min(column) - t for t, column in enumerate(durations)]
    if len(starts) > 1 and len(set(starts)) == 1:
        raise InputError(
            f"{file}: each duration starts an age later than the one before, as rows by attained "
            'age do; set select_rows = "attained_age"'
        )
