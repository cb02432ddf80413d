"""A plan's totals by group."""

import polars as pl

from tetens.analysis.pension.members import Members
from tetens.analysis.pension.scheme import with_ratios


def sums_by_group(members: Members, amounts: pl.DataFrame) -> pl.DataFrame:
    """A batch's sums. Groups go by number until the end, as one may have a result's name."""
    by, count = members.layout.by, members.numbers["count"]
    columns = [members.column(name).alias(str(k)) for k, name in enumerate(by)]
    columns += [pl.repeat(1, members.rows, dtype=pl.Int64, eager=True).alias("rows")]
    columns += [pl.Series("members", count)]
    if "salary" in members.numbers:
        columns.append(pl.Series("payroll", members.numbers["salary"] * count))
    return add_sums([pl.DataFrame([*columns, *amounts])], len(by))


def add_sums(frames: list[pl.DataFrame], keys: int) -> pl.DataFrame:
    frame = pl.concat(frames)
    return frame.group_by(frame.columns[:keys]).sum() if keys else frame.sum()


def summarise(groups: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    if keys := groups.columns[: len(by)]:
        groups = groups.with_columns(pl.col(pl.Categorical).cast(pl.String))
        groups = groups.sort(keys, nulls_last=True)
        groups = pl.concat([groups, groups.drop(keys).sum()], how="diagonal")
    groups = with_ratios(groups)
    names = (f"{name}_input" if name in groups.columns else name for name in by)
    return groups.rename(dict(zip(keys, names, strict=True)))
