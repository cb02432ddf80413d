"""Plain text in aligned columns."""

from collections.abc import Sequence

from tetens.report.text import left, printable, right, width, wrap

WIDTH = 80
_LONGEST_TEXT = 1000


def number(x: float | None, places: int) -> str:
    if x is None:
        return "-"
    return f"{x:z,.{places}f}" if abs(x) < 1e18 else f"{x:.12e}"


def grid(rows: Sequence[Sequence[str]], texts: int = 1) -> str:
    """The first row is the heading. The first `texts` columns go left, and the others right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            (left if k < texts else right)(cell, widths[k]) for k, cell in enumerate(row)
        ).rstrip()
        for row in (rows[0], ["-" * cells for cells in widths], *rows[1:])
    )


def facts(lines: Sequence[tuple[str, str]], encoding: str = "utf-8") -> str:
    """Headings, each given once, with their texts wrapped. A no-break space joins words."""
    indent = max(len(heading) for heading, _ in lines) + 2
    shown, last = [], ""
    for heading, text in lines:
        safe = "\xa0".join(clipped(part, encoding) for part in text.split("\xa0"))
        for line in wrap(safe, WIDTH - indent):
            shown.append((left("" if heading == last else heading, indent) + line).rstrip())
            last = heading
    return "\n".join(shown).replace("\xa0", " ")


def clipped(text: str, encoding: str) -> str:
    return printable(text[:_LONGEST_TEXT], encoding) + "..." * (len(text) > _LONGEST_TEXT)
