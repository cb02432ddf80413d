"""A valuation's summary as plain text, 80 columns wide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from tetens.report import capital, profit, risk
from tetens.report.grid import WIDTH, clipped, facts, number
from tetens.report.names import (
    COUNTS,
    LEFT_OUT,
    LEFT_OUT_IF_ZERO,
    basis_lines,
    column_title,
    default_text,
    fund_key,
    group_label,
    has_profit,
    has_risk,
    in_totals,
    rows_sum,
)
from tetens.report.text import left, right, width, wrap

if TYPE_CHECKING:
    import polars as pl

    from tetens.analysis.profit.testing import Profit
    from tetens.analysis.risk.assessment import Risk
    from tetens.portfolio.results.result import Result

MOST_GROUPS = 30
_GAP = "  "
_WIDEST_LABEL = 30  # beside its numbers; a longer one goes above them

_KEY = (
    "The premium sums add level and single premiums together. The loss mean is the gross premium "
    "reserve, and is loss_mean in the files."
)


@dataclass(frozen=True)
class _Figure:
    title: str
    cells: list[str]  # for each group, then the total


def reading_text(result: Result, encoding: str = "utf-8") -> str:
    """The basis, the columns read and the row counts, for a console's encoding."""
    total = result.summary.row(-1, named=True)
    rows = f"{total['rows']:,} in = {rows_sum(total)}"
    return facts([*basis_lines(result), *_columns(result.columns), ("Rows", rows)], encoding)


def summary_text(result: Result, encoding: str = "utf-8") -> str:
    """How the book was read, its totals, and its risk if that was found; or its profit."""
    columns = result.summary.columns
    if has_profit(columns):
        return _joined(_profit_parts(cast("Profit", result), encoding))
    parts = [
        [reading_text(result, encoding)],
        *_tables(result.summary[in_totals(columns)], encoding),
        wrap(f"{_KEY} {fund_key(result.summary)}", WIDTH),
    ]
    if has_risk(columns):
        parts += _risk_tables(cast("Risk", result), encoding)
    style = risk.Style(amounts_like, number)
    if result.scenarios is not None and not has_risk(columns):
        parts += laid_out(risk.scenario_table(result.summary, result.scenarios, style), encoding)
    if found := capital.parts_of(result):
        parts += laid_out(capital.capital_table(found, style), encoding, total=True)
    return _joined(parts)


def _joined(parts: Iterable[list[str]]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in part) for part in parts)


def _profit_parts(result: Profit, encoding: str) -> Iterator[list[str]]:
    style, summary = risk.Style(amounts_like, number), result.summary
    yield [reading_text(result, encoding)]
    yield [facts(result.basis._profit.describe(), encoding)]
    heading, labels, shown = _shown_groups(summary, encoding)
    table = profit.measures_table(heading, labels, shown, style)
    yield from laid_out(table, encoding, total=len(labels) > 1)
    yield from _more_groups(summary.height - 1)
    for table in profit.book_tables(summary, result.signature, style):
        yield from laid_out(table, encoding)


def _risk_tables(result: Risk, encoding: str) -> Iterator[list[str]]:
    style = risk.Style(amounts_like, number)
    for table in (
        *risk.fund_tables(result.summary, style),
        *risk.basis_tables(result.summary, result.scenarios, style),
    ):
        yield from laid_out(table, encoding)


def laid_out(table: risk.Table, encoding: str, total: bool = False) -> Iterator[list[str]]:
    labels, *columns = map(list, zip(*table.rows, strict=True))
    figures = list(map(_Figure, table.heads[1:], columns))
    labels = [clipped(text, encoding) for text in labels]
    yield from _groups_down(table.heads[0], labels, figures, total)
    if table.note:
        yield wrap(table.note, WIDTH)


def _columns(sources: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    own = [name for name, source in sources.items() if source == f"column {name}"]
    absent = [name for name, source in sources.items() if source == "default"]
    if own:
        yield "Columns", ", ".join(own)
    for name, source in sources.items():
        if name not in own and name not in absent:
            yield "Columns", f"{name}: {source}"
    if absent:
        # A no-break space keeps each name with its value.
        pairs = (f"{name} = {default_text(name)}".replace(" ", "\xa0") for name in absent)
        yield "Defaults", ", ".join(pairs)


def _shown_groups(summary: pl.DataFrame, encoding: str) -> tuple[str, list[str], pl.DataFrame]:
    """The heading, labels and figures of the first groups and the total."""
    keys, groups = summary.columns[: summary.columns.index("rows")], summary.height - 1
    shown = summary[[*range(min(groups, MOST_GROUPS)), groups]]
    heading = clipped(" / ".join(keys), encoding)
    labels = [clipped(group_label(row[: len(keys)]), encoding) for row in shown.rows()[:-1]] + [
        "Total"
    ]
    return heading, labels, shown.drop(keys)


def _tables(summary: pl.DataFrame, encoding: str) -> Iterator[list[str]]:
    heading, labels, shown = _shown_groups(summary, encoding)
    figures = _figures(shown)
    across = _groups_across(heading, labels, figures)
    if max(map(width, across)) <= WIDTH:
        yield across
    else:
        yield from _groups_down(heading, labels, figures)
    yield from _more_groups(summary.height - 1)


def _more_groups(groups: int) -> Iterator[list[str]]:
    if groups > MOST_GROUPS:
        yield wrap(
            f"These are the first {MOST_GROUPS} of {groups:,} groups, and the total is of them "
            "all. --summary FILE writes every group.",
            WIDTH,
        )


def _figures(totals: pl.DataFrame) -> list[_Figure]:
    columns = {
        name: values
        for name, values in totals.to_dict(as_series=False).items()
        if name not in LEFT_OUT and (any(values) or name not in LEFT_OUT_IF_ZERO)
    }
    usual = _places(x or 0 for name in columns if name not in COUNTS for x in columns[name])
    figures = []
    for name, values in columns.items():
        places = usual if name not in COUNTS else 2 if any(x % 1 for x in values) else 0
        cells = [number(x, places) for x in values]
        figures.append(_Figure(column_title(name), cells))
    return figures


def _places(amounts: Iterable[float]) -> int:
    size = max(map(abs, amounts))
    return 0 if size >= 1e7 else 6 if 0 < size < 100 else 2


def amounts_like(amounts: Iterable[float]) -> Callable[[float], str]:
    places = _places(amounts)
    return lambda x: number(x, places)


def _groups_across(heading: str, labels: list[str], figures: list[_Figure]) -> list[str]:
    rows = [[heading, *labels], *([figure.title, *figure.cells] for figure in figures)]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines = [_line(row, widths) for row in rows]
    return [lines[0], _rule(widths), *lines[1:]]


def _groups_down(
    heading: str, labels: list[str], figures: list[_Figure], total: bool = True
) -> Iterator[list[str]]:
    """As many tables as the figures need, each with a row for every group."""
    first = max(n for n in map(width, [heading, *labels]) if n <= _WIDEST_LABEL)
    panels: list[list[list[str]]] = []
    room = 0
    for column in ([figure.title, *figure.cells] for figure in figures):
        needed = len(_GAP) + max(map(width, column))
        if needed > room:
            panels.append([])
            room = WIDTH - first
        panels[-1].append(column)
        room -= needed
    for panel in panels:
        widths = [first, *(max(map(width, column)) for column in panel)]
        rows = [_row(row, widths) for row in zip([heading, *labels], *panel, strict=True)]
        groups = [line for row in rows[1:-1] for line in row]
        yield [*rows[0], _rule(widths), *groups, *[_rule(widths)] * total, *rows[-1]]


def _row(cells: Sequence[str], widths: Sequence[int]) -> list[str]:
    if width(cells[0]) <= widths[0]:
        return [_line(cells, widths)]
    return [*wrap(cells[0], WIDTH), _line(["", *cells[1:]], widths)]


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    return _GAP.join([left(cells[0], widths[0]), *map(right, cells[1:], widths[1:])])


def _rule(widths: Sequence[int]) -> str:
    return _GAP.join("-" * cells for cells in widths)
