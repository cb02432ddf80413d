"""The summary: headline figures, the table of groups, and the count of rows."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from tetens.portfolio.results.result import Result
from tetens.report.html.markup import Html, join, label, note, table, tag
from tetens.report.html.numbers import amounts_like, count, counted
from tetens.report.names import (
    COUNTS,
    LEFT_OUT,
    LEFT_OUT_IF_ZERO,
    approximation,
    column_title,
    fund_key,
    funds,
    group_label,
    has_risk,
    in_totals,
    rows_sum,
)

MOST_GROUPS = 20
NONE_IN_FORCE = "No policies are in force."
_MOST_HEADLINE_FUNDS = 3
# In pixels: the room for figures beside their labels on an A4 page, a digit, and a cell's margins.
_ROOM, _DIGIT, _MARGINS = 540, 6.6, 14
_TITLES = {"loss_mean": "Gross premium reserve"}
_RISK = ("net_reserve", "loss_mean", "loss_sd")

Row = dict[str, Any]


def total_of(result: Result) -> Row:
    return result.summary.row(-1, named=True)


def shares_lives(result: Result) -> bool:
    return "life_id" in result._reading.used


def headlines(result: Result) -> Html:
    total = total_of(result)
    exact = has_risk(result.summary.columns)
    kind = "_exact" * (exact and all(total[f"{name}_exact"] is not None for name in funds(total)))
    shown = [name + kind for name in funds(total)[-_MOST_HEADLINE_FUNDS:]]
    write = amounts_like(total[name] for name in (*_RISK, *shown, "epv_benefits"))
    mean, rough = total["loss_mean"], exact and approximation(total)
    cards = [("Gross premium reserve", write(mean), "the mean of the loss")]
    for name in shown:
        side = "above" if total[name] >= mean else "below"
        cards.append(
            (
                column_title(name).replace("Exact", "Approximate" if rough else "Exact"),
                write(total[name]),
                f"{write(abs(total[name] - mean))} {side} the mean",
            )
        )
    sizes = {"sum_assured": "sum assured", "annuity_amount": "annuities a year"}
    cover = [
        f"{words} {amounts_like([total[n]])(total[n])}" for n, words in sizes.items() if total[n]
    ]
    cards += [
        ("Net premium reserve", write(total["net_reserve"]), "without expenses"),
        ("Standard deviation of the loss", write(total["loss_sd"]), "from chance alone"),
        ("Policies in force", count(total["policies"]), join(tag("div", x) for x in cover)),
    ]
    boxes = (
        tag("div", tag("span", title), tag("strong", figure), tag("small", aside))
        for title, figure, aside in cards
    )
    return tag("div", *boxes, class_="cards")


def reconciliation(result: Result) -> Html:
    total = total_of(result)
    words = f"{counted(total['rows'], 'row', 'rows')} in = {rows_sum(total)}"
    aside = tag("span", " Only valued rows enter the amounts.", class_="note")
    return tag("p", tag("b", f"{words}."), aside, class_="rows")


def group_tables(result: Result) -> Html:
    """As many tables as the figures need, each with a row for every group shown."""
    summary, total = result.summary[in_totals(result.summary.columns)], total_of(result)
    keys, groups = summary.columns[: summary.columns.index("rows")], summary.height - 1
    labels, rows = _shown(summary, keys, shares_lives(result))
    names = [
        name
        for name in summary.columns[len(keys) :]
        if name not in LEFT_OUT and (total[name] or name not in LEFT_OUT_IF_ZERO)
    ]
    write = amounts_like(row[name] or 0 for row in rows for name in names if name not in COUNTS)
    cells = {
        name: [
            "–" if r[name] is None else (count if name in COUNTS else write)(r[name]) for r in rows
        ]
        for name in names
    }
    risk = [*_RISK, *funds(total), *(name for name in names if name.endswith("_exact"))]
    parts = [
        table(
            [label(" / ".join(keys)), *(_TITLES.get(name) or column_title(name) for name in panel)],
            [*zip(labels, *(cells[name] for name in panel), strict=True)],
            total=True,
        )
        for kind in (risk, [name for name in names if name not in risk])
        for panel in _panels(kind, cells)
    ]
    words = (
        f"{fund_key(result.summary)} "
        + "Standard deviations (SD) and funds do not add up over groups. " * (groups > 1)
        + "Each group's capital is as if it stood alone. " * (groups > 1 and "capital" in names)
        + "The premium sums add level and single premiums together."
    )
    if groups > MOST_GROUPS:
        words += (
            f" Of {groups:,} groups, these {MOST_GROUPS} have the largest gross premium reserves, "
            "of either sign. The summary file has every group."
        )
    return join([*parts, note(words)])


def _shown(summary: pl.DataFrame, keys: list[str], shared: bool) -> tuple[list[str], list[Row]]:
    """The groups, then one row for any that are past the limit, then the total."""
    groups, total = summary[:-1], summary.row(-1, named=True)
    rest = groups.clear()
    if groups.height > MOST_GROUPS:
        size = pl.col("loss_mean").abs()
        groups = groups.sort(size, descending=True, maintain_order=True)
        groups, rest = groups[:MOST_GROUPS], groups[MOST_GROUPS:]
    rows = groups.to_dicts()
    labels = [label(group_label([row[key] for key in keys])) for row in rows]
    if rest.height:
        other = rest.drop(keys).sum().row(0, named=True)
        other["loss_sd"] = math.sqrt(other["loss_variance"])
        for name in funds(total):
            z = (total[name] - total["loss_mean"]) / (total["loss_sd"] or 1)
            other[name] = other["loss_mean"] + z * other["loss_sd"]
        # These cannot be had from the groups' own, which may have lives in common.
        unknown = [name for name in other if name.endswith("_exact") or name == "capital"]
        rows.append(other | dict.fromkeys(unknown + ["loss_sd", *funds(total)] * shared))
        labels.append(counted(rest.height, "other group", "other groups"))
    return [*labels, "Total"], [*rows, total]


def _panels(names: list[str], cells: dict[str, list[str]]) -> Iterator[list[str]]:
    """The fewest runs of columns that each fit the page, as even as they can be."""

    def width(name: str) -> float:
        return _MARGINS + _DIGIT * max(map(len, [*cells[name], *column_title(name).split()]))

    for each in (math.ceil(len(names) / runs) for runs in range(1, len(names) + 1)):
        panels = [names[k : k + each] for k in range(0, len(names), each)]
        if each == 1 or all(sum(map(width, panel)) <= _ROOM for panel in panels):
            yield from panels
            return
