"""A waterfall: a first amount, the steps that change it, and the amount that they lead to."""

from collections.abc import Sequence

import numpy as np

from tetens.report.html import plot
from tetens.report.html.markup import Html, join, note, nothing, tag
from tetens.report.html.numbers import fixed, unit_for

_LEVEL, _RISE, _FALL = plot.COLOURS[0], plot.COLOURS[4], plot.COLOURS[3]


def waterfall(titles: Sequence[str], amounts: Sequence[float], measure: str) -> Html:
    """The first and last `amounts` are levels, and those between are steps."""
    levels = np.cumsum(amounts[:-1])
    low, high = float(levels.min()), float(levels.max())
    size, span = max(-low, high), high - low
    if not size:
        return nothing("Every amount is 0.")
    # From zero, a quarter's steps would be too thin to see.
    base = float(np.clip(0.0, low - span / 2, high + span / 2)) if span > 1e-9 * size else 0.0
    low, high = min(low, base), max(high, base)
    room = 0.1 * (high - low)
    y = plot.Axis(low - room * (low < base), high + room * (high > base), plot.BOTTOM, plot.TOP)
    x = plot.Axis(-0.5, len(amounts) - 0.5, plot.LEFT + 14, plot.RIGHT)
    parts = [plot.text(0, 11, y.title(measure), "start")]
    for at, words in y.ticks(6, 1e-6 * size):
        parts.append(plot.line(x.start, at, x.end, at, "grid"))
        parts.append(plot.text(x.start - 6, at + 4, words, "end"))
    parts.append(plot.line(x.start, y(base), x.end, y(base), "axis" if base else "zero"))
    half, last = 0.33 * (x(1) - x(0)), len(amounts) - 1
    for k, (title, amount) in enumerate(zip(titles, amounts, strict=True)):
        is_step = 0 < k < last
        start, end = (levels[k - 1], levels[k]) if is_step else (base, amount)
        top, foot = sorted((y(start), y(end)))
        colour = _LEVEL if not is_step else _RISE if amount > 0 else _FALL
        # Rounding leaves dust in a step that is truly 0.
        amount = amount if abs(amount) > 1e-12 * size else 0.0
        if amount:
            box = {"x": x(k) - half, "y": top, "width": 2 * half, "height": max(foot - top, 0.8)}
            parts.append(tag("rect", **box, fill=colour, class_="bar"))
        if k < last:
            parts.append(plot.line(x(k) + half, y(end), x(k + 1) - half, y(end), "axis"))
        words = "+" * (is_step and amount > 0) + _short(amount)
        parts.append(plot.text(x(k), foot + 12 if end < start else top - 4, words))
        for line, word in enumerate(title.split()):
            parts.append(plot.text(x(k), plot.BOTTOM + 17 + 12 * line, word))
    keys = plot.keyed(_RISE, "Rise"), plot.keyed(_FALL, "Fall")
    return join(
        [
            tag("p", *keys, class_="legend"),
            plot.chart(f"{measure}: the steps from {titles[0]} to {titles[-1]}", parts),
            note("The axis does not start at zero, so that the steps can be seen.") if base else "",
        ]
    )


def _short(amount: float) -> str:
    """Four figures, to fit over a bar."""
    if not amount:
        return "0"
    unit = unit_for(abs(amount))[0]
    if (letter := {1.0: "", 1e3: "k", 1e6: "m", 1e9: "bn", 1e12: "tn"}.get(unit)) is None:
        return f"{amount:.1e}".replace("-", "−")
    return fixed(amount / unit, max(0, 4 - len(str(int(abs(amount) / unit))))) + letter
