"""Headers of several rows: which cell names a column, and which stand over a group."""

from collections.abc import Sequence

from tetens.io.grid import Row
from tetens.io.layout.labels import Axis

TITLE_ROWS = 200  # how far down a header is looked for


def filled(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(filter(None, texts))


def own_headers(own: Sequence[Row], keys: Sequence[int]) -> dict[int, str]:
    """The top row if it is whole and says the most, as over a row of units; else the lowest."""
    columns = [filled([row.cell(k) for row in own]) for k in range(max(len(x.cells) for x in own))]
    headed = [k for k, texts in enumerate(columns) if texts and k not in keys]
    top, lowest = {own[0].cell(k) for k in headed}, {columns[k][-1] for k in headed}
    end = 0 if "" not in top and len(top) >= len(lowest) else -1
    return {k: texts[end] if texts else "" for k, texts in enumerate(columns)}


def find_runs(headers: dict[int, str], keys: Sequence[int]) -> list[list[int]]:
    """Columns that belong together. A gap, more ages or a repeated header starts another run."""
    runs: list[list[int]] = [[]]
    for k, header in headers.items():
        if not header or k in keys or any(headers[other] == header for other in runs[-1]):
            runs.append([])
        runs[-1] += [k] * bool(header)
    return [run for run in runs if run]


def spread_over(row: Row, runs: Sequence[Sequence[int]], axis: Axis) -> dict[int, str]:
    """A merged cell is saved in its first column alone, and a centred one in the middle."""
    found = {}
    for run in runs:
        run = [k for k in run if axis.rank(row.cell(k)) is None]
        texts = filled([row.cell(k) for k in run])
        last = texts[0] if len(texts) == 1 else ""
        for k in run:
            found[k] = last = row.cell(k) or last
    return found
