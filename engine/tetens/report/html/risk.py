"""What `tetens risk` found: the exact distribution against the normal, and its tables."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from tetens.analysis.risk.assessment import Risk
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.results.result import Result
from tetens.report import risk
from tetens.report.html import plot
from tetens.report.html.loss import no_chart, what_is_assumed
from tetens.report.html.markup import Html, join, label, note, table, tag
from tetens.report.html.numbers import amounts_like, fixed
from tetens.report.html.totals import total_of
from tetens.report.names import approximation, funds, percent

_STYLE = risk.Style(amounts_like, fixed)
_MOST_MARKS = 3
_MOST_COLUMNS = 4
_MOST_DECADES = 6


def fund_tables(result: Risk) -> Html:
    return _tables(risk.fund_tables(result.summary, _STYLE))


def basis_tables(result: Risk) -> Html:
    return _tables(risk.basis_tables(result.summary, result.scenarios, _STYLE))


def scenario_tables(result: Result) -> Html:
    if result.scenarios is None:
        return Html()
    return _tables([risk.scenario_table(result.summary, result.scenarios, _STYLE)])


def _tables(tables: Iterable[risk.Table]) -> Html:
    parts = []
    for one in tables:
        for k in range(1, len(one.heads), _MOST_COLUMNS):
            heads, *rows = (
                [label(r[0]), *r[k : k + _MOST_COLUMNS]] for r in (one.heads, *one.rows)
            )
            parts.append(table(heads, rows))
        parts += [note(one.note)] * bool(one.note)
    return join(parts)


def tail_chart(result: Risk) -> Html:
    """The chance of a greater loss, on a log scale, where the funds' tail can be seen."""
    if (points := result.distribution) is None:
        return Html()
    total = total_of(result)
    if instead := no_chart(total):
        return instead
    normal = NormalDist(total["loss_mean"], total["loss_sd"])
    marks = {name.removeprefix("fund_"): total[f"{name}_exact"] for name in funds(total)}
    beyond = {level: 1 - float(level.replace("_", ".")) / 100 for level in marks}
    rarest = max(min([0.005, *beyond.values()]), 10.0**-_MOST_DECADES)
    decades = min(math.ceil(0.5 - math.log10(rarest)), _MOST_DECADES)
    least = 10.0**-decades
    losses, chances = (points[name].to_numpy() for name in ("loss", "probability"))
    first, last = np.interp([0.01, 1 - least], chances, losses)
    low, high = min(first, normal.inv_cdf(0.01)), max(last, normal.inv_cdf(1 - least))
    x = plot.Axis(low - 0.02 * (high - low), high + 0.04 * (high - low), plot.LEFT, plot.RIGHT)
    y = plot.Axis(-decades, 0, plot.BOTTOM, plot.TOP)
    amounts = np.linspace(x.low, x.high, plot.RIGHT - plot.LEFT)

    def curve(greater: Floats, kind: str) -> Html:
        drawn = np.count_nonzero(greater > least) + 1
        heights = np.log10(greater.clip(least))[:drawn]
        pairs = zip(map(x, amounts), map(y, heights), strict=False)
        return tag("polyline", points=plot.points(pairs), class_=kind)

    parts = [plot.text(0, 11, "Chance of a greater loss", "start")]
    for k in range(decades + 1):
        parts.append(plot.line(plot.LEFT, y(-k), plot.RIGHT, y(-k), "grid"))
        parts.append(plot.text(plot.LEFT - 4, y(-k) + 4, f"{100 / 10**k:g}%", "end"))
    parts.append(curve(np.array([1 - normal.cdf(a) for a in amounts]), "normal"))
    parts.append(curve(1 - np.interp(amounts, losses, chances, 0, 1), "net"))
    seen = [level for level in marks if least <= beyond[level] <= 0.99][-_MOST_MARKS:]
    for level in seen:
        at, height = x(marks[level]), y(math.log10(beyond[level]))
        words = f"Fund {percent(level)}: {x.write(marks[level], normal.stdev / 100)}"
        # The curve falls to the right, so it leaves room below on the left and above on the right.
        anchor, dx, dy = ("end", -7, 13) if at > plot.LEFT + 6 * len(words) else ("start", 7, -5)
        parts.append(tag("circle", cx=at, cy=height, r=3.5, class_="fund"))
        parts.append(plot.text(at + dx, height + dy, words, anchor, "fund"))
    parts.append(plot.foot(x.ticks(9), x.title("Present value of the loss")))
    kind = "approximate" if approximation(total) else "exact"
    keys = plot.keyed(plot.INK, kind.capitalize(), 2), plot.keyed(plot.COLOURS[1], "Normal", 2)
    return join(
        [
            tag("p", *keys, class_="legend"),
            plot.chart(f"The {kind} distribution of the loss against the normal", parts),
            note(
                f"Where the {kind} curve lies to the right of the normal, the normal fund is too "
                f"small. {what_is_assumed(result)}"
            ),
        ]
    )
