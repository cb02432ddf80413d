"""Valuing a pension plan, from its member file to its result."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from tetens.analysis.pension.members import MEMBER_COLUMNS, Layout, Members
from tetens.analysis.pension.scheme import PensionResult, Scheme, with_ratios
from tetens.basis.basis import Basis, as_basis
from tetens.basis.exits import NO_LAPSES
from tetens.errors import InputError, suggest
from tetens.io.books import Book, ReadOptions, open_book
from tetens.io.results import TABLE_SUFFIXES, Appender, Outputs, write_batches
from tetens.portfolio import naming
from tetens.portfolio.faults import Faults
from tetens.portfolio.threads import default_threads
from tetens.portfolio.warnings import ValuationWarning, rows_text
from tetens.runs.files import File
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many


@fork_safe
def pension(
    members: object,
    basis: Basis | File,
    by: str | Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    out: File | None = None,
    summary: File | None = None,
    keep_members: bool = True,
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
) -> PensionResult:
    """Value a plan's members: liabilities and normal costs by unit credit, and replacement ratios.

    members: a frame, an Arrow table or stream, or a file, folder or glob.
    basis: a `Basis` or its file, with the plan in its `pension` section.
    out: stream the rows to this file in bounded memory. `keep_members=False` keeps only totals.
    The other arguments are those of `value`.
    """
    basis, threads = as_basis(basis), how_many("threads", threads) or default_threads()
    if (plan := basis._pension) is None:
        raise InputError(
            f"the basis ({basis.name}) has no plan; add [pension] with lines such as "
            "retirement_age = 65, accrual = 0.015 and salary_growth = 0.03"
        )
    by = [by] if isinstance(by, str) else by or []
    if not isinstance(by, Sequence) or not all(isinstance(name, str) for name in by):
        raise InputError(f"by is {by!r}; give the names of columns")
    book = _open(members, basis, columns, defaults, input)
    layout = Layout(book, basis, plan, columns or {}, defaults or {}, list(dict.fromkeys(by)))
    scheme, faults, said = Scheme(basis, plan), Faults(), [*basis._warnings, *layout.warnings()]
    kept, parts = list[pl.DataFrame](), list[pl.DataFrame]()
    with ExitStack() as stack:
        folder = [Path(book.name)] if book.files and Path(book.name).is_dir() else []
        outputs = stack.enter_context(Outputs([*book.files, *basis._files, *folder]))
        rows_path = _reserve(outputs, "out", out, TABLE_SUFFIXES)
        summary_path = _reserve(outputs, "summary", summary, (*TABLE_SUFFIXES, ".json"))
        table = stack.enter_context(Appender(rows_path)) if rows_path else None
        take = table.write if table else kept.append if keep_members else None
        for batch in book.batches(layout.kinds, None if take else {*layout.kinds} or None):
            rows = Members(layout, batch)
            amounts = scheme.value(rows, threads)
            faults.add(rows.faults)
            if amounts is not None and not faults:
                parts = [_added([*parts, _grouped(rows, amounts)], len(layout.by))]
                if take:
                    take(_beside(batch.frame, with_ratios(amounts), said))
            if progress:
                progress(batch.first_row + rows.rows, batch.progress)
        if faults:
            # The last line offers --rejects, but a plan valued without some members is misstated.
            raise InputError(str(faults.error(book.name)).rpartition("\n")[0])
        totals = _summary(parts[0], layout.by)
        if summary_path and summary_path.suffix.lower() == ".json":
            totals.write_json(summary_path)
        elif summary_path:
            write_batches(summary_path, [totals])
    if scheme.overdue:
        said.append(
            f"past the age at which all retire, so retired today: {rows_text(scheme.overdue)}"
        )
    on = basis._resolved.valuation
    if on.expenses or on.lapse != NO_LAPSES or on.decrements:
        said.append("the basis's expenses, lapses and decrements are not used for a pension plan")
    if not plan.needs_mortality:
        said.append("the plan states its deaths and annuity, so the basis's mortality is not used")
    said = list(dict.fromkeys(said))
    for message in said:
        warnings.warn(message, ValuationWarning, stacklevel=3)
    return PensionResult(pl.concat(kept) if kept else None, totals, basis, said, book.notes)


def _open(members: object, basis: Basis, columns: Any, defaults: Any, input: Any) -> Book:
    for name, given in (("columns", columns), ("defaults", defaults), ("input", input)):
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{name} is {given!r}; give a dict")
    options: Any = {**basis._input, **{k: x for k, x in (input or {}).items() if x is not None}}
    for key in options.keys() - (known := ReadOptions.__dataclass_fields__).keys():
        raise InputError(f"input has no key '{key}'; {suggest(key, known)}")
    headers = (*MEMBER_COLUMNS, "member_id", *basis._columns.values(), *(columns or {}).values())
    ours = set(map(naming.key, headers))
    return open_book(members, ReadOptions(**options), lambda header: naming.key(header) in ours)


def _reserve(outputs: Outputs, name: str, target: object, suffixes: Sequence[str]) -> Path | None:
    if target and not isinstance(target, str | Path):
        raise InputError(f"{name} is {target!r}; give a file, such as '{name}.csv'")
    return outputs.reserve(Path(str(target)), suffixes) if target else None


def _beside(frame: pl.DataFrame, results: pl.DataFrame, said: list[str]) -> pl.DataFrame:
    for name in (name for name in results.columns if name in frame.columns):
        new = f"{name}_input"
        while new in frame.columns:
            new += "_input"
        frame = frame.rename({name: new})
        if (note := f"column '{name}' has a result's name, so it comes out as '{new}'") not in said:
            said.append(note)
    return frame.hstack(results)


def _grouped(members: Members, amounts: pl.DataFrame) -> pl.DataFrame:
    """A batch's sums. Groups go by number until the end, as one may have a result's name."""
    by, count = members.layout.by, members.numbers["count"]
    columns = [members.column(name).alias(str(k)) for k, name in enumerate(by)]
    columns += [pl.repeat(1, members.rows, dtype=pl.Int64, eager=True).alias("rows")]
    columns += [pl.Series("members", count)]
    if "salary" in members.numbers:
        columns.append(pl.Series("payroll", members.numbers["salary"] * count))
    return _added([pl.DataFrame([*columns, *amounts])], len(by))


def _added(frames: list[pl.DataFrame], keys: int) -> pl.DataFrame:
    frame = pl.concat(frames)
    return frame.group_by(frame.columns[:keys]).sum() if keys else frame.sum()


def _summary(groups: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    if keys := groups.columns[: len(by)]:
        groups = groups.with_columns(pl.col(pl.Categorical).cast(pl.String))
        groups = groups.sort(keys, nulls_last=True)
        groups = pl.concat([groups, groups.drop(keys).sum()], how="diagonal")
    groups = with_ratios(groups)
    names = (f"{name}_input" if name in groups.columns else name for name in by)
    return groups.rename(dict(zip(keys, names, strict=True)))
