"""A movement as small tables, and as text for the terminal."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tetens.analysis.movement.result import Movement
from tetens.analysis.movement.steps import MEASURES, STEPS
from tetens.report import terminal
from tetens.report.grid import facts, number
from tetens.report.names import group_label
from tetens.report.risk import Style, Table

TITLES = tuple(step.replace("_", " ").capitalize() for step in STEPS)
MOST_GROUPS = 20
_KEY = (
    "The loss mean is the gross premium reserve. Ageing, exits, changes and new business are on "
    "the opening basis, held to the closing date. Each later step brings in that part of the "
    "closing basis."
)


def total_of(result: Movement) -> pl.DataFrame:
    return result.summary.tail(len(STEPS))


def period_text(result: Movement) -> str:
    period = result._period
    return f"{period.start} to {period.end}, {period.months:.4g} month" + "s" * (period.months != 1)


def rows_text(result: Movement) -> str:
    n = result._counts
    text = f"{n.opening:,} opening − {n.exits:,} exited + {n.new_business:,} new"
    text += f" = {n.closing:,} closing"
    return text + f"; {n.changed_group:,} changed group" * bool(n.changed_group)


def total_table(result: Movement, style: Style) -> Table:
    total = total_of(result)
    write = style.amounts_like(x for name in MEASURES for x in total[name])
    figures = zip(TITLES, total.select(MEASURES).iter_rows(), strict=True)
    rows = [[title, *map(write, amounts)] for title, amounts in figures]
    return Table(["Step", "Loss mean", "Net reserve"], rows, _KEY)


def group_table(result: Movement, style: Style) -> Table | None:
    """The loss mean, with a row for each group. A step that is 0 in all of them is left out."""
    summary = result.summary
    keys = summary[:: len(STEPS), : -1 - len(MEASURES)][:-1]
    if not keys.width:
        return None
    amounts = summary["loss_mean"].to_numpy().reshape(-1, len(STEPS))
    sizes = np.abs(amounts[:-1, 1:-1]).sum(axis=1)
    shown = np.sort(np.argsort(-sizes, kind="stable")[:MOST_GROUPS]).tolist()
    labels, rows = [group_label(keys.row(k)) for k in shown], [*amounts[shown]]
    note = "These are of the loss mean."
    if rest := keys.height - len(shown):
        labels.append(f"{rest:,} other group" + "s" * (rest > 1))
        rows.append(np.delete(amounts[:-1], shown, axis=0).sum(axis=0))
        note += f" The {len(shown)} groups shown moved most. The summary file has every group."
    if result._counts.changed_group:
        note += " Under changes, a policy that changed group leaves one and joins the other."
    steps = [0, *(k for k in range(1, len(STEPS) - 1) if amounts[:, k].any()), len(STEPS) - 1]
    write = style.amounts_like(np.ravel([*rows, amounts[-1]]))
    named = zip([*labels, "Total"], [*rows, amounts[-1]], strict=True)
    return Table(
        [" / ".join(keys.columns), *(TITLES[k] for k in steps)],
        [[label, *map(write, row[steps])] for label, row in named],
        note,
    )


def movement_text(result: Movement, encoding: str = "utf-8") -> str:
    return "\n\n".join("\n".join(map(str.rstrip, part)) for part in _parts(result, encoding))


def _parts(result: Movement, encoding: str) -> Iterator[list[str]]:
    lines = [
        (heading, f"{valued._reading.book}, on {valued.basis.name}")
        for heading, valued in (("Opening", result._opening), ("Closing", result._closing))
    ]
    rows = rows_text(result).replace("−", "-")
    yield [facts([*lines, ("Period", period_text(result)), ("Rows", rows)], encoding)]
    style = Style(terminal.amounts_like, number)
    yield from terminal.laid_out(total_table(result, style), encoding, total=True)
    if groups := group_table(result, style):
        yield from terminal.laid_out(groups, encoding, total=True)
