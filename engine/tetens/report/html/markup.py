"""HTML and SVG elements. Any text that is not already `Html` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from tetens.report.text import printable

_LONGEST_LABEL = 80
_LONGEST_TEXT = 1000


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(printable(p)) for p in parts))


def tag(name: str, *children: str, **attributes: str | float) -> Html:
    """An attribute's underscores become hyphens, and `class_` is `class`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value != ""
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def _attribute(value: str | float) -> str:
    return escape(printable(value)) if isinstance(value, str) else f"{round(value, 1):g}"


def prose(text: str) -> str:
    return label(text, _LONGEST_TEXT)


def label(text: str, most: int = _LONGEST_LABEL) -> str:
    # Long ids and paths tend to differ at their ends.
    return text if len(text) <= most else f"{text[: most * 2 // 3]}…{text[-most // 3 + 2 :]}"


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def nothing(why: str) -> Html:
    """What stands in the place of a chart or a table."""
    return tag("p", why, class_="nothing")


def table(
    heads: Sequence[str], rows: Sequence[Sequence[str]], texts: int = 1, total: bool = False
) -> Html:
    """The first `texts` columns go left and may wrap. With `total`, the last row is one."""

    def line(cell: str, cells: Sequence[str], kind: str = "") -> Html:
        found = (tag(cell, x, class_="text" * (k < texts)) for k, x in enumerate(cells))
        return tag("tr", *found, class_=kind)

    body = (line("td", row, "total" * (total and k == len(rows))) for k, row in enumerate(rows, 1))
    whole = tag("table", tag("thead", line("th", heads)), tag("tbody", *body))
    return tag("div", whole, class_="table")


def facts(lines: Iterable[tuple[str, str]]) -> Html:
    """Headings with their texts. A heading is not repeated."""
    parts, last = [], None
    for heading, text in lines:
        parts += [tag("dt", label(heading))] * (heading != last)
        parts.append(tag("dd", text if isinstance(text, Html) else prose(text)))
        last = heading
    return tag("dl", *parts)
