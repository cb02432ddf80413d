"""What the blocks of an SOA file mean as a mortality table."""

import re

from tetens.io.assumptions import abridged
from tetens.io.assumptions.rates import RateTable, looks_like_survivors, table_by_age
from tetens.io.assumptions.selection import select_table
from tetens.io.assumptions.soa import Block, SoaFile, check_ages
from tetens.io.cells import Number
from tetens.io.grid import refuse_options

_MORTALITY = re.compile(r"mortality|cso|life", re.IGNORECASE)
# Some files that are classed as mortality hold something else.
_MISFILED = re.compile(r"remarriage|adjustment factors|factoring out factors", re.IGNORECASE)

# Layouts that the files leave unsaid, by identity and the start of the title.
_SELECT_BY_ATTAINED_AGE = {"2360": "AM92"}
_ULTIMATE_BY_ISSUE_AGE = dict.fromkeys(("3601", "3602", "3603", "3604"), "1975-80")


def soa_table(
    file: SoaFile, column: str | None, block: int | None, select_rows: str | None
) -> RateTable:
    _check_mortality(file)
    blocks = file.blocks if block is None else (file.block(block),)
    for each in blocks:
        if "monthly" in each.description.lower():
            raise file.refuse("its rates are monthly, for groups of ages; choose a yearly table")
    if any(max(each.columns) > 1000 for each in blocks):
        refuse_options(file.name, "this is not a select table", select_rows=select_rows)
        return _one_year(file, file.block(block), column)
    refuse_options(file.name, "the table has no columns of years", column=column)
    for each in blocks:
        check_ages(file, each)
    if len(blocks[0].columns) > 1 or _is_one_year_select(blocks):
        return _select(file, blocks, select_rows)
    refuse_options(file.name, "this is not a select table", select_rows=select_rows)
    if len(blocks) > 1 and _are_consecutive_parts(blocks):
        return _by_age(file, {age: v for each in blocks for age, v in _values(each).items()})
    chosen = file.block(block)
    return _by_age(file, _ultimate(file, chosen))


def _check_mortality(file: SoaFile) -> None:
    misfiled = _MISFILED.search(file.title)
    if misfiled or (file.content_type and not _MORTALITY.search(file.content_type)):
        content = misfiled[0].lower() if misfiled else file.content_type
        cure = "give it under improvement" if "Scale" in content else "choose a mortality table"
        raise file.refuse(f"it holds '{content}', not mortality from all causes; {cure}")


def _values(block: Block) -> dict[int, Number]:
    return next(iter(block.columns.values()))


def _is_listed(file: SoaFile, titles: dict[str, str]) -> bool:
    return file.identity in titles and file.title.startswith(titles[file.identity])


def _ultimate(file: SoaFile, block: Block) -> dict[int, Number]:
    shift = len(file.blocks[0].columns) if _is_listed(file, _ULTIMATE_BY_ISSUE_AGE) else 0
    return {age + shift: value for age, value in _values(block).items()}


def _is_one_year_select(blocks: tuple[Block, ...]) -> bool:
    says_select = ["select" in block.description.lower() for block in blocks]
    return says_select == [True, False]


def _are_consecutive_parts(blocks: tuple[Block, ...]) -> bool:
    """The formats allow one step of age in a block, so an abridged table is split in parts."""
    ages = [age for block in blocks for age in sorted(block.ages)]
    return ages == sorted(set(ages)) and abridged.is_abridged(ages)


def _select(file: SoaFile, blocks: tuple[Block, ...], select_rows: str | None) -> RateTable:
    if any(abridged.is_abridged(block.ages) for block in blocks):
        cure = "choose another table"
        if len(file.blocks[-1].columns) == 1:
            cure = f"block = {len(file.blocks)} gives the ultimate rates alone"
        raise file.refuse(f"its select rates are for groups of issue ages; {cure}")
    if len(blocks) != 2 or len(blocks[1].columns) > 1:
        raise file.refuse(
            "select rates need one block of ultimate rates after them; "
            "leave out `block`, or choose one of ultimate rates"
        )
    select, ultimate = blocks
    labels = list(select.columns)
    if len(labels) > 1 and (labels[0] > 1 or labels[-1] - labels[0] >= len(labels)):
        raise file.refuse("the select block skips a duration; give a column for each")
    if select_rows is None:
        said = "[x-t]+t" in select.description.replace(" ", "")
        attained = said or _is_listed(file, _SELECT_BY_ATTAINED_AGE)
        select_rows = "attained_age" if attained else "issue_age"
    values = _ultimate(file, ultimate)
    kind = "lx" if looks_like_survivors(values) else "qx"
    return select_table(file.name, list(select.columns.values()), values, kind, select_rows)


def _by_age(file: SoaFile, values: dict[int, Number]) -> RateTable:
    radix = values[min(values)].value
    survivors = looks_like_survivors(values) or (file.content_type == "Life Table" and radix > 1)
    kind = "lx" if survivors else "qx"
    if not abridged.is_abridged(values):
        return table_by_age(file.name, values, kind)
    # An abridged life table's rates are for whole groups, which its open last group confirms.
    if kind == "qx" and not ("abridged" in file.title.lower() and values[max(values)].value == 1):
        raise file.refuse(
            "the ages are abridged, and the file does not say what its rates span; copy them to "
            "a plain file, headed nqx for whole groups or 1qx for one-year rates"
        )
    return abridged.expand(file.name, values, "lx" if kind == "lx" else "nqx")


def _one_year(file: SoaFile, block: Block, column: str | None) -> RateTable:
    """One column of a table by age and calendar year, or year of birth."""
    years = {str(year): values for year, values in block.columns.items()}
    if column is None or column.strip() not in years:
        first, last = min(block.columns), max(block.columns)
        raise file.refuse(
            f"it has a table for each year from {first} to {last}; "
            f'choose one, as in column = "{last}"'
        )
    values = years[column.strip()]
    # The French generation tables are survivors from a radix of 1; no rates start there.
    kind = "lx" if values[min(values)].value >= 1 else "qx"
    return table_by_age(f"{file.name}, column {column}", values, kind)
