"""An experience study as one HTML file: crude rates against the fit and the basis."""

import math

import numpy as np
import polars as pl

from tetens.analysis.experience.result import Experience
from tetens.report.experience import about, tables
from tetens.report.html import plot
from tetens.report.html.document import document
from tetens.report.html.markup import Html, facts, join, label, note, nothing, table, tag
from tetens.report.html.plot import BOTTOM, COLOURS, LEFT, RIGHT, TOP, Axis

_MOST_CHARTS = 12
_CURVES = {"fitted_qx": ("Fitted", COLOURS[4]), "expected_qx": ("Basis", COLOURS[1])}


def experience_html(result: Experience) -> str:
    by, rates = result._by, result.rates
    groups = rates.partition_by(by) if by else [rates]
    sections = []
    for title, rows, texts in tables(result):
        cells = [[label(cell) for cell in row] for row in rows]
        sections.append(tag("section", tag("h2", title), table(cells[0], cells[1:], texts)))
    charts = []
    for group in groups[:_MOST_CHARTS]:
        name = ", ".join(f"{n} {group[n][0] or 'empty'}" for n in by) or "Crude rates"
        charts.append(tag("section", tag("h2", label(name)), _chart(group, result._scale)))
    more = f" Only the first {_MOST_CHARTS} groups are drawn." * (len(groups) > _MOST_CHARTS)
    return document(
        f"Experience study: {label(result._census.book.name)}",
        tag("header", tag("h1", "Experience study")),
        facts(about(result)),
        *(tag("p", warning, class_="caution") for warning in result.warnings),
        *charts,
        note(f"Bars are confidence intervals. A year with no events has a bar and no dot.{more}"),
        *sections,
    )


def _chart(rates: pl.DataFrame, scale: str) -> Html:
    if not rates["actual"].sum():
        return nothing("There are no events to draw.")
    if "expected" in rates.columns:
        rates = rates.with_columns(expected_qx=1 - (-pl.col("expected") / pl.col("exposure")).exp())
    curves = [n for n in _CURVES if n in rates.columns and (rates[n] > 0).any()]
    drawn = rates.select("qx", *curves).to_numpy()
    low = math.floor(np.log10(drawn[drawn > 0].min()) - 0.2)
    high = min(math.ceil(np.log10(drawn[drawn > 0].max()) + 0.2), 0)
    x, y = (
        Axis(rates[scale][0] - 1, rates[scale][-1] + 1, LEFT, RIGHT),
        Axis(low, high, BOTTOM, TOP),
    )

    def height(rate: float) -> float:
        return y(min(math.log10(max(rate, 10.0**low)), high))

    parts = [plot.text(0, 11, "One-year rate, on a log scale", "start")]
    for power in range(low, high + 1):
        parts.append(plot.line(LEFT, y(power), RIGHT, y(power), "grid"))
        parts.append(plot.text(LEFT - 6, y(power) + 4, f"{10.0**power:g}", "end"))
    for year, qx, least, most in rates.select(scale, "qx", "qx_low", "qx_high").iter_rows():
        parts.append(plot.line(x(year), height(least), x(year), height(most), "axis"))
        parts += [tag("circle", cx=x(year), cy=height(qx), r=2.2, fill=COLOURS[0])] * (qx > 0)
    keys = [plot.keyed(COLOURS[0], "Crude")]
    for name in curves:
        words, colour = _CURVES[name]
        points = plot.points((x(t), height(q)) for t, q in rates.select(scale, name).rows() if q)
        parts.append(tag("polyline", points=points, fill="none", stroke=colour, stroke_width=1.8))
        keys.append(plot.keyed(colour, words, 3))
    words = scale.replace("_", " ")
    parts.append(plot.foot(x.ticks(14, 1), words.capitalize()))
    return join([tag("p", *keys, class_="legend"), plot.chart(f"Rates by {words}", parts)])
