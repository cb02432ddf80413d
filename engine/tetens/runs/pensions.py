"""Valuing a pension plan, from its member file to its result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import polars as pl

from tetens.analysis.pension.layout import MEMBER_COLUMNS, Layout
from tetens.analysis.pension.members import Members
from tetens.analysis.pension.scheme import Pension, Scheme, with_ratios
from tetens.analysis.pension.totals import add_sums, summarise, sums_by_group
from tetens.basis.basis import Basis, as_basis
from tetens.basis.exits import NO_LAPSES
from tetens.errors import InputError
from tetens.io.results import Appender
from tetens.io.results.sheets import is_workbook
from tetens.io.results.tables import write_frame
from tetens.portfolio.checks.faults import CORRECT, Faults
from tetens.portfolio.checks.warnings import rows_text
from tetens.portfolio.clashes import clash_warnings, make_room, renamed_inputs
from tetens.portfolio.columns.matching import one_of
from tetens.portfolio.valuation.threads import default_threads
from tetens.report.workbook import write_pension_summary
from tetens.runs.book import say_warnings
from tetens.runs.files import File, kept_rows, read_results, reserve
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many, open_input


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
) -> Pension:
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
    ours = one_of((*MEMBER_COLUMNS, "member_id"))
    book = open_input(members, basis, columns, defaults, input, ours)
    layout = Layout(book, basis, plan, columns or {}, defaults or {}, list(dict.fromkeys(by)))
    scheme, faults, said = Scheme(basis, plan), Faults(), [*basis._warnings, *layout.warnings()]
    kept, parts = list[pl.DataFrame](), list[pl.DataFrame]()
    with ExitStack() as stack:
        paths = reserve(stack, book, basis, {"out": out, "summary": summary})
        table = stack.enter_context(Appender(paths["out"])) if out else None
        take = table.write if table else kept.append if keep_members else None
        for batch in book.batches(layout.kinds, None if take else {*layout.kinds} or None):
            rows = Members(layout, batch)
            amounts = scheme.value(rows, threads)
            faults.add(rows.faults)
            if amounts is not None and not faults:
                parts = [add_sums([*parts, sums_by_group(rows, amounts)], len(layout.by))]
                if take:
                    results = with_ratios(amounts)
                    renamed = renamed_inputs(batch.frame.columns, results.columns)
                    said += [note for note in clash_warnings(renamed) if note not in said]
                    take(written := make_room(batch.frame, renamed).hstack(results))
            if progress:
                progress(batch.first_row + rows.rows, batch.progress)
        if faults:
            # There is no --rejects, as a plan valued without some members is misstated.
            raise faults.error(book.name, CORRECT)
        totals = summarise(parts[0], layout.by)
        if summary:
            write = write_pension_summary if is_workbook(paths["summary"]) else write_frame
            write(paths["summary"], totals)
    if not totals["rows"][-1]:
        said.append(f"{book.name}: there are no rows, so every total is 0")
    if scheme.overdue:
        said.append(
            f"past the age at which all retire, so retired today: {rows_text(scheme.overdue)}"
        )
    on = basis._resolved.valuation
    if on.has_expenses or on.lapse != NO_LAPSES or on.decrements:
        said.append("the basis's expenses, lapses and decrements are not used for a pension plan")
    if not plan.needs_mortality:
        said.append("the plan states its deaths and annuity, so the basis's mortality is not used")
    said = list(dict.fromkeys(said))
    say_warnings(said)
    listed = partial(kept_rows, kept, "the members were not kept; leave out keep_members=False")
    if out:
        listed = partial(read_results, Path(out).absolute(), written.clear(), scheme.amounts[0])
    return Pension(totals, basis, said, book.notes, listed, layout.describe())
