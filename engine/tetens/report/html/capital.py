"""The capital: each risk's amount, and what their correlations take off the sum."""

from tetens.portfolio.results.result import Result
from tetens.report.capital import Parts, capital_table, parts_of
from tetens.report.html import plot
from tetens.report.html.markup import Html, join, label, note, table, tag
from tetens.report.html.numbers import amounts_like, fixed
from tetens.report.risk import Style

_MOST_BARS = 9
_LABELS = 170  # pixels, for up to 15 of the widest letters
_LONGEST_LABEL = 15


def capital_section(result: Result) -> Html:
    if not (parts := parts_of(result)):
        return Html()
    found = capital_table(parts, Style(amounts_like, fixed))
    rows = [[label(name), amount] for name, amount in found.rows]
    return join([_chart(parts), table(found.heads, rows, total=True), note(found.note)])


def _chart(parts: Parts) -> Html:
    """The risks end to end, the diversification back from their sum, and the capital."""
    whole = sum(parts.risks.values())
    if not whole:
        return Html()
    risks = sorted(parts.risks.items(), key=lambda risk: -risk[1])
    if len(rest := risks[_MOST_BARS - 1 :]) > 1:
        risks[_MOST_BARS - 1 :] = [(f"{len(rest)} others", sum(amount for _, amount in rest))]
    bars, start = [], 0.0
    for name, amount in risks:
        bars.append((label(name, _LONGEST_LABEL), start, start + amount, plot.COLOURS[4]))
        start += amount
    bars.append(("Diversification", parts.capital, whole, plot.COLOURS[3]))
    bars.append(("Capital", 0.0, parts.capital, plot.COLOURS[0]))
    x = plot.Axis(0, 1.02 * whole, _LABELS, plot.RIGHT)
    y = plot.Axis(-0.5, len(bars) - 0.5, 4, plot.BOTTOM - 2)
    half, ticks = min(0.36 * (y(1) - y(0)), 12), x.ticks(7)
    marks = [plot.line(at, y.start, at, plot.BOTTOM, "grid") for at, _ in ticks]
    for k, (name, left, right, colour) in enumerate(bars):
        box = {"x": x(left), "y": y(k) - half, "width": max(x(right) - x(left), 0.0)}
        marks.append(tag("rect", **box, height=2 * half, fill=colour, class_="bar"))
        marks.append(plot.text(_LABELS - 8, y(k) + 4, name, "end"))
    marks.append(plot.foot(ticks, x.title("Rise in the gross premium reserve")))
    return plot.chart("Each risk's amount, the diversification and the capital", marks)
