"""A bar chart of policies a second."""

import math
from collections.abc import Mapping
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from tetens.bench.report import per_second

_OURS, _THEIRS, _INK = "#1f5fa8", "#a9b1ba", "#59636e"


def draw(path: Path, groups: Mapping[str, Mapping[str, float]], caption: str) -> None:
    """One bar for each rate, fastest first within its group."""
    groups = {title: rates for title, rates in groups.items() if rates}
    every = [rate for rates in groups.values() for rate in rates.values()]
    figure = Figure(figsize=(8.5, 1 + 0.27 * (len(every) + 2 * len(groups))), layout="constrained")
    axes = figure.subplots()
    labels, y = {}, 0.0
    for title, rates in groups.items():
        labels[y] = title
        for name, rate in sorted(rates.items(), key=lambda item: -item[1]):
            y += 1
            labels[y] = name
            bar = axes.barh(y, rate, 0.7, color=_OURS if name.startswith("tetens") else _THEIRS)
            axes.bar_label(bar, [per_second(rate)], padding=4, fontsize=9)
        y += 1.5
    axes.set_yticks(list(labels), list(labels.values()), fontsize=9)
    for label in axes.get_yticklabels():
        label.set_fontweight("bold" if label.get_text() in groups else "normal")
    axes.set_xscale("log")
    axes.set_xlim(10 ** math.floor(math.log10(min(every) / 1.5)), 4 * max(every))
    axes.set_ylim(y - 0.8, -0.7)
    axes.xaxis.set_major_formatter(lambda x, _: f"{x / 1e6:,.0f} M" if x >= 1e6 else f"{x:,.0f}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Policies a second (log scale)", fontsize=9)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[:].set_visible(False)
    axes.grid(axis="x", color="#e6e9ec")
    axes.set_axisbelow(True)
    figure.supxlabel(caption, fontsize=8, color=_INK)
    # Fixed ids and no date, so that the file changes only when a rate does.
    bare = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with matplotlib.rc_context({"svg.hashsalt": "tetens"}):
        figure.savefig(path, metadata=bare if path.suffix.lower() == ".svg" else None)
