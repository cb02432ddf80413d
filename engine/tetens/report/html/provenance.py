"""What a valuation rests on: its basis, how its book was read, its warnings and its record."""

import json
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from tetens.portfolio.results.result import Result
from tetens.report.html.markup import Html, facts, join, label, note, prose, tag
from tetens.report.names import basis_lines, default_text

_MOST_FILES = 10
_MOST_LINES = 60


def warnings(result: Result) -> Html:
    return cautions(result.warnings)


def cautions(messages: Sequence[str]) -> Html:
    said = list(dict.fromkeys(messages))
    if not said:
        return Html()
    items = (tag("li", prose(text)) for text in _capped(said))
    return tag("div", tag("b", "Warnings"), tag("ul", *items), class_="caution")


def basis(result: Result) -> Html:
    return facts(basis_lines(result))


def columns(result: Result) -> Html:
    sources = result.columns
    own = [name for name, source in sources.items() if source == f"column {name}"]
    absent = [name for name, source in sources.items() if source == "default"]
    lines = [("Under their own names", ", ".join(own))] * bool(own)
    lines += [(name, source) for name, source in sources.items() if name not in (*own, *absent)]
    pairs = (tag("span", f"{name} = {default_text(name)}", class_="pair") for name in absent)
    lines += [("Defaults", Html(", ".join(pairs)))] * bool(absent)
    return facts([*lines, *(("Notes", x) for x in _capped(list(dict.fromkeys(result.notes))))])


def record(result: Result) -> Html:
    whole = result.record
    rows = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in whole["rows"].items())
    return join([facts([versions(whole), ("Rows", rows), *input_files(whole)]), as_json(whole)])


def versions(whole: dict[str, Any]) -> tuple[str, str]:
    return "Versions", f"tetens {whole['tetens_version']}, record format {whole['format_version']}"


def input_files(whole: dict[str, Any]) -> Iterator[tuple[str, str]]:
    inputs = whole["inputs"]
    yield from _files("Policies", inputs["policies"], "given in memory, so there is no hash")
    yield from _files("Basis", inputs["basis"], "read from no file")


def as_json(whole: dict[str, Any]) -> Html:
    # As text in an element, the JSON needs no script and cannot close one.
    data = Html(escape(json.dumps(whole), quote=False))
    return join(
        [
            note(
                "Hashes are SHA-256. The HTML file holds the whole record, with the resolved basis."
            ),
            tag(
                "details",
                tag("summary", "The whole record, as JSON"),
                tag("pre", data, id="record"),
            ),
        ]
    )


def _files(heading: str, files: list[dict[str, Any]], absent: str) -> Iterator[tuple[str, str]]:
    if not files:
        yield heading, absent
    for file in files[:_MOST_FILES]:
        yield (
            heading,
            join([f"{label(file['file'])}, {file['bytes']:,} bytes", tag("code", file["sha256"])]),
        )
    if len(files) > _MOST_FILES:
        yield heading, f"and {len(files) - _MOST_FILES:,} more, in the whole record"


def _capped(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], *[f"and {more:,} more"] * (more > 0)]
