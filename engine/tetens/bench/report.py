"""Timings as Markdown, with the machine that they were taken on."""

import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from tetens._version import VERSION
from tetens.bench.books import BOOKS
from tetens.bench.timing import Timing
from tetens.portfolio.valuation.threads import default_threads

_MANY_ROWS = 1_000_000


def machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "polars"))
    return (
        f"{_processor()}; threads: {default_threads()}; {platform.system()} {platform.machine()}\n"
        f"tetens {VERSION}, Python {platform.python_version()}, {libraries}"
    )


def _processor() -> str:
    # On Linux, platform.processor() gives only the architecture.
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text("utf-8", "replace").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def figure(number: float) -> str:
    """Three significant digits or more, with no exponent in any usual range."""
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def per_second(rate: float) -> str:
    return f"{figure(rate / 1e6)} M" if rate >= 1e6 else f"{float(f'{rate:.3g}'):,.0f}"


def markdown(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that also lines up as plain text. Columns that start with digits go to the right."""
    lines, body = list[list[str]](), list(rows)
    for k, header in enumerate(headers):
        cells = [row[k] for row in body]
        width = max(3, len(header), *map(len, cells))
        right = all(cell[0].isdigit() for cell in cells if cell)
        pad, rule = (str.rjust, ":".rjust(width, "-")) if right else (str.ljust, "-" * width)
        lines.append([pad(cell, width) for cell in (header, rule, *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*lines, strict=True))


def books_table(timings: Sequence[Timing]) -> str:
    rows = (
        (t.name, f"{t.rows:,}", per_second(t.rate), per_second(t.floor_rate), figure(t.floors))
        for t in timings
    )
    table = markdown(("Book", "Rows", "Policies a second", "Floor", "Time over floor"), rows)
    key = [f"- {t.name}: {BOOKS[t.name].about}" for t in timings]
    floor = "- Floor: a threaded loop that only reads four columns and writes five new ones"
    lines = [table, "", *key, floor]
    if max(t.rows for t in timings) < _MANY_ROWS:
        lines += ["", "On so few rows, a call's fixed costs weigh on the rates and the ratios."]
    return "\n".join(lines)
