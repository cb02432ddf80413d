"""The axes and marks that the charts are drawn with, as inline SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tetens.kernels.runtime.records import Floats
from tetens.report.html.markup import Html, join, tag
from tetens.report.html.numbers import fixed, unit_for

WIDTH, HEIGHT = 680, 230
LEFT, RIGHT, TOP, BOTTOM = 46, 668, 24, 192
# Neighbours differ in lightness too, for grey print and for colour blindness.
COLOURS = ("#1f4e79", "#e0a030", "#2a8c82", "#9cc3e4", "#a8432f", "#b9a5d6", "#55632b", "#b4bac2")
INK = "#1b2430"


@dataclass(frozen=True)
class Axis:
    """Values from `low` to `high`, drawn from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    @property
    def unit(self) -> tuple[float, str]:
        return unit_for(max(abs(self.low), abs(self.high)))

    def title(self, text: str) -> str:
        return ", ".join(filter(None, (text, self.unit[1])))

    def write(self, value: float, step: float) -> str:
        """In the axis's unit, with the decimals that tell values `step` apart."""
        unit = self.unit[0]
        return fixed(value / unit, max(0, -math.floor(math.log10(step / unit) + 1e-9)))

    def ticks(self, most: int, least_step: float = 0.0) -> list[tuple[float, str]]:
        rough = max((self.high - self.low) / most, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(k * power for k in (1, 2, 5, 10, 20) if k * power >= rough)
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self(k * step), self.write(k * step, step)) for k in steps]


def chart(description: str, parts: Iterable[str]) -> Html:
    box = f"0 0 {WIDTH} {HEIGHT}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=description, class_="chart")


def text(x: float, y: float, words: str, anchor: str = "middle", kind: str = "") -> Html:
    return tag("text", words, x=x, y=y, text_anchor=anchor, class_=kind)


def line(x1: float, y1: float, x2: float, y2: float, kind: str) -> Html:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=kind)


def points(pairs: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in pairs)


def foot(ticks: Sequence[tuple[float, str]], title: str) -> Html:
    """The horizontal axis."""
    parts = [line(LEFT, BOTTOM, RIGHT, BOTTOM, "axis"), text((LEFT + RIGHT) / 2, HEIGHT - 4, title)]
    for x, words in ticks:
        anchor = "end" if x + 3.5 * len(words) > WIDTH else "middle"
        parts += [line(x, BOTTOM, x, BOTTOM + 4, "axis"), text(x, BOTTOM + 16, words, anchor)]
    return join(parts)


def stacked_bars(
    series: Floats, colours: Sequence[str], first: int, titles: tuple[str, str],
    net: bool = False,
) -> Html:  # fmt: skip
    """`series` is [colour, bar], not all zero. Amounts stack up from zero, or down if negative.

    The bars are numbered from `first`. With `net`, a line joins their sums.
    """
    bars = series.shape[1]
    ups, downs = series.clip(min=0).cumsum(axis=0), series.clip(max=0).cumsum(axis=0)
    y = Axis(1.08 * float(downs.min()), 1.08 * float(ups.max()), BOTTOM, TOP)
    spare = max(0, 10 - bars) / 2 + 0.7  # so that a few bars are not slabs
    x = Axis(first - spare, first + bars - 1 + spare, LEFT, RIGHT)
    parts = [text(0, 11, y.title(titles[1]), "start")]
    for at, words in y.ticks(7):
        parts += [line(LEFT, at, RIGHT, at, "grid"), text(LEFT - 6, at + 4, words, "end")]
    width = 0.8 * (x(1) - x(0))
    for values, ends, colour in zip(series, np.where(series > 0, ups, downs), colours, strict=True):
        boxes = "".join(
            f"M{x(first + k) - width / 2:.1f} {y(ends[k] - values[k]):.1f}"
            f"h{width:.1f}V{y(ends[k]):.1f}h{-width:.1f}z"
            for k in map(int, np.flatnonzero(values))
        )
        parts.append(tag("path", d=boxes, fill=colour))
    parts.append(line(LEFT, y(0), RIGHT, y(0), "zero"))
    if net:
        sums = [(x(first + k), y(total)) for k, total in enumerate(series.sum(axis=0))]
        if bars == 1:
            sums = [(x(first + side), sums[0][1]) for side in (-0.5, 0.5)]
        parts.append(tag("polyline", points=points(sums), class_="net"))
    ticks = [t for t in x.ticks(14, 1) if x(first - 0.5) < t[0] < x(first + bars - 0.5)]
    return join([*parts, foot(ticks, titles[0])])


def keyed(colour: str, words: str, height: int = 10) -> Html:
    """Words after a swatch of their colour."""
    box = tag("rect", y=(10 - height) / 2, width=10, height=height, fill=colour)
    return tag("span", tag("svg", box, viewBox="0 0 10 10", class_="swatch"), words, class_="key")
