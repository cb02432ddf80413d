"""The whole book's expected cash flows, as charts by year and tables by period."""

import itertools

import numpy as np
import polars as pl

from tetens.kernels.runtime.records import Floats
from tetens.portfolio.results.cashflows import ACCOUNTS, AMOUNTS, BENEFITS
from tetens.portfolio.results.result import Result
from tetens.portfolio.valuation.totals import merge
from tetens.report.html import plot
from tetens.report.html.markup import Html, join, note, nothing, table, tag
from tetens.report.html.numbers import amounts_like

_MOST_BARS = 120
_DRAWN = 0.999  # of all payments; the last survivors' would only stretch the axis
_BREAKS = (0, 1, 5, 10, 20, 40)
# Light enough for the line of net outgo to show over them.
_KEYS = {"Benefits": "#8db6dc", "Expenses": "#e0a030", "Premiums": "#5fb0a5"}
_YEAR = "Year from the valuation"
_AT_THE_END = ("policies", "sum_assured", "reserve")

Flows = dict[str, Floats]  # each account, by year


def run_off(result: Result) -> Html:
    if result._profile.endless:
        return nothing(
            "The cash flows run too long to project, as some lives' mortality has no last age. "
            "The other figures are not affected."
        )
    flows = _yearly(result)
    if not any(flows[name].any() for name in AMOUNTS):
        return nothing("No payments are expected.")
    series = np.array([flows["benefits"], flows["expenses"], -flows["premiums"]])
    paid = np.abs(series).sum(axis=0).cumsum()
    years = int(np.searchsorted(paid, paid[-1])) + 1
    drawn = years if years <= 30 else int(np.searchsorted(paid, _DRAWN * paid[-1])) + 1
    drawn = min(drawn, _MOST_BARS + int(np.flatnonzero(paid)[0]))
    titles = (_YEAR, "Expected outgo (+) and premiums (−)")
    bars = plot.stacked_bars(series[:, :drawn], [*_KEYS.values()], 1, titles, net=True)
    keys = [
        plot.keyed(c, name) for (name, c), x in zip(_KEYS.items(), series, strict=True) if x.any()
    ]
    later = f" The charts stop at year {drawn}, and the table has every year." * (drawn < years)
    return join(
        [
            tag("p", *keys, plot.keyed(plot.INK, "Net outgo", 2), class_="legend"),
            plot.chart("Expected cash flows by year", [bars]),
            _periods(flows, years),
            note(
                "Year 1 includes what is due at once. Only the last column is discounted, and it "
                f"adds up to the gross premium reserve.{later}"
            ),
            *_benefits_by_kind(flows, drawn),
            *_reserve(flows, result.summary["loss_mean"][-1], drawn),
        ]
    )


def _benefits_by_kind(flows: Flows, years: int) -> list[Html]:
    colours = dict(zip(BENEFITS, plot.COLOURS, strict=False))
    colours = {name: colour for name, colour in colours.items() if flows[name][:years].any()}
    if not colours:
        return []
    series = np.array([flows[name][:years] for name in colours])
    bars = plot.stacked_bars(series, [*colours.values()], 1, (_YEAR, "Expected benefits"))
    keys = (plot.keyed(c, name.replace("_", " ").capitalize()) for name, c in colours.items())
    return [tag("p", *keys, class_="legend"), plot.chart("Expected benefits by kind", [bars])]


def _reserve(flows: Flows, opening: float, years: int) -> list[Html]:
    reserves = np.append(opening, flows["reserve"][:years])
    # Less than this is rounding, as in a new one-year policy at its gross premium.
    if np.abs(reserves).max() <= 1e-9 * np.abs(flows["benefits"]).sum():
        return []
    titles = (_YEAR, "Expected gross premium reserve")
    bars = plot.stacked_bars(reserves[None], plot.COLOURS[:1], 0, titles)
    words = (
        "The reserve at each year's end is the value then of all later years' cash flows, for the "
        "policies that are expected to be left. Year 0 is the valuation."
    )
    return [plot.chart("The run-off of the reserve", [bars]), note(words)]


def _yearly(result: Result) -> Flows:
    """Over all groups and months."""
    if (table := result.cashflows) is None:
        parts = result._profile.flows.parts
        sums = (merge(parts).sums if parts else np.zeros(0)).reshape(-1, len(ACCOUNTS))
        return dict(zip(ACCOUNTS, sums.T, strict=True))
    is_monthly = "month" in table.columns[table.columns.index("year") :]  # and not a group's name
    closes = pl.col("month") % 12 == 0 if is_monthly else pl.lit(True)
    summed = table.group_by("year").agg(
        (pl.col(name) * closes if name in _AT_THE_END else pl.col(name)).sum() for name in ACCOUNTS
    )
    years = summed["year"].to_numpy()
    return {
        name: np.bincount(years - 1, summed[name].to_numpy()).astype(np.float64)
        for name in ACCOUNTS
    }


def _periods(flows: Flows, years: int) -> Html:
    premiums, benefits, expenses, present = (flows[name] for name in AMOUNTS)
    columns = np.array([premiums, benefits, expenses, benefits + expenses - premiums, present])
    sums = {}
    for start, end in itertools.pairwise([*(k for k in _BREAKS if k < years), len(present)]):
        last = min(end, years)
        name = f"{start + 1}" + f" to {last}" * (last > start + 1)
        sums[f"{start + 1} on" if start == _BREAKS[-1] else name] = columns[:, start:end].sum(
            axis=1
        )
    sums["Total"] = columns.sum(axis=1)
    write = amounts_like(sums["Total"])
    heads = ["Years", "Premiums", "Benefits", "Expenses", "Net outgo", "PV of net outgo"]
    return table(heads, [[name, *map(write, row)] for name, row in sums.items()], total=True)
