"""The whole book's expected cash flows, as a chart by year and a table by period."""

import itertools

import numpy as np
import polars as pl

from tetens.portfolio.cashflows import ACCOUNTS, AMOUNTS
from tetens.portfolio.result import Result
from tetens.portfolio.totals import merge
from tetens.report.html import plot
from tetens.report.html.markup import Html, join, note, nothing, table, tag
from tetens.report.html.numbers import amounts_like

_MOST_BARS = 120
_DRAWN = 0.999  # of all payments; the last survivors' would only stretch the axis
_BREAKS = (0, 1, 5, 10, 20, 40)
# Light enough for the line of net outgo to show over them.
_KEYS = {"Benefits": "#8db6dc", "Expenses": "#e0a030", "Premiums": "#5fb0a5"}


def run_off(result: Result) -> Html:
    if result._profile.endless:
        return nothing(
            "The cash flows run too long to project, as some lives' mortality has no last age. "
            "The other figures are not affected."
        )
    flows = _yearly(result)
    if not flows.any():
        return nothing("No payments are expected.")
    premiums, benefits, expenses, _ = flows.T
    series = np.array([benefits, expenses, -premiums])
    paid = np.abs(series).sum(axis=0).cumsum()
    years = int(np.searchsorted(paid, paid[-1])) + 1
    drawn = years if years <= 30 else int(np.searchsorted(paid, _DRAWN * paid[-1])) + 1
    drawn = min(drawn, _MOST_BARS + int(np.flatnonzero(paid)[0]))
    titles = ("Year from the valuation", "Expected outgo (+) and premiums (−)")
    bars = plot.stacked_bars(series[:, :drawn], [*_KEYS.values()], 1, titles, net=True)
    keys = [
        plot.keyed(c, name) for (name, c), x in zip(_KEYS.items(), series, strict=True) if x.any()
    ]
    later = f" The chart stops at year {drawn}, and the table has every year." * (drawn < years)
    return join(
        [
            tag("p", *keys, plot.keyed(plot.INK, "Net outgo", 2), class_="legend"),
            plot.chart("Expected cash flows by year", [bars]),
            _periods(flows, years),
            note(
                "Year 1 includes what is due at once. Only the last column is discounted, and it "
                f"adds up to the gross premium reserve.{later}"
            ),
        ]
    )


def _yearly(result: Result) -> np.ndarray:
    """[year, account], over all groups and months."""
    if result.cashflows is None:
        parts = result._profile.flows.parts
        return (merge(parts).sums if parts else np.zeros(0)).reshape(-1, len(ACCOUNTS))[
            :, : len(AMOUNTS)
        ]
    sums = result.cashflows.group_by("year").agg(pl.col(AMOUNTS).sum())
    years = sums["year"].to_numpy()
    flows = np.zeros((years.max(initial=0), len(AMOUNTS)))
    flows[years - 1] = sums.select(AMOUNTS).to_numpy()
    return flows


def _periods(flows: np.ndarray, years: int) -> Html:
    premiums, benefits, expenses, present = flows.T
    columns = np.array([premiums, benefits, expenses, benefits + expenses - premiums, present])
    sums = {}
    for start, end in itertools.pairwise([*(k for k in _BREAKS if k < years), len(flows)]):
        last = min(end, years)
        name = f"{start + 1}" + f" to {last}" * (last > start + 1)
        sums[f"{start + 1} on" if start == _BREAKS[-1] else name] = columns[:, start:end].sum(
            axis=1
        )
    sums["Total"] = columns.sum(axis=1)
    write = amounts_like(sums["Total"])
    heads = ["Years", "Premiums", "Benefits", "Expenses", "Net outgo", "PV of net outgo"]
    return table(heads, [[name, *map(write, row)] for name, row in sums.items()], total=True)
