"""The text of a basis file to start from.

A setting that the file needs in order to load is a marked placeholder. Any other guess is a
comment, so that a run stops and asks until someone has chosen.
"""

import datetime
import re
import textwrap
from collections.abc import Iterator

from tetens.basis.placeholders import MARK
from tetens.portfolio.columns import naming
from tetens.report.text import printable
from tetens.runs.survey import EXAMPLES, MOST_LABELS, Survey

_MOST_SEXES = 12
_COSTS = """\
# Without this section there are no expenses.
# [expenses]
# first_year = { per_policy = 100, of_sum_assured = 0.001, of_premium = 0.4 }
# renewal = { per_policy = 20, of_premium = 0.05, inflation = 0.02 }
# claim = { per_policy = 50 }
# commission = [0.5, 0.025]     # a share of each premium, by policy year; the last runs on
# For expenses or interest that differ by plan, write [[expenses]] or [[interest]] once for each,
# with a line such as when = { plan = "T20" }.

# Without this section no policy lapses.
# [lapse]
# rates = [0.1, 0.05]           # by policy year; the last runs on
# frequency = "monthly"         # without this, they fall on anniversaries

# What differed when the premiums were set. Without it, they are priced on the basis above.
# [pricing]
# interest = { rate = 0.03 }"""


def starter_text(found: Survey, today: datetime.date) -> str:
    parts = [
        _comment(
            f"A basis for {found.book.name}. Each line marked PLACEHOLDER is made up: set it, and "
            "delete its comment. Runs warn until you do. To use a line that starts with #, "
            "remove the #."
        ),
        _dates(found, today),
        ["[interest]", _placeholder("rate = 0.05", "a year, as a fraction: 0.05 is 5%")],
        _mortality(found),
        [_COSTS],
        _columns(found),
        _defaults(found),
        *(_codes(found, name) for name in found.unknown),
        _input(found),
    ]
    return "\n\n".join(text for part in parts if (text := "\n".join(part))) + "\n"


def quoted(text: str) -> str:
    """A TOML string, with anything that is not printable as an escape."""

    def spelt(char: str) -> str:
        if char in '"\\':
            return f"\\{char}"
        return char if char.isprintable() else f"\\U{ord(char):08X}"

    # The mark in a header must not pass for a placeholder.
    return '"' + "".join(map(spelt, text)).replace(MARK, "\\u0023" + MARK[1:]) + '"'


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 96)]


def _placeholder(setting: str, hint: str) -> str:
    return f"{setting:<28}  {MARK}: {hint}"


def _dates(found: Survey, today: datetime.date) -> Iterator[str]:
    if found.valuation_date:
        yield f"valuation_date = {found.valuation_date}"
    elif found.has("issue_date") or "issue_date" in found.alike.values():
        yield _placeholder(f"valuation_date = {today}", "durations run up to this day")
    if found.has("birth_date") or "birth_date" in found.alike.values():
        hint = 'or "nearest_birthday", "exact", to match the tables'
        yield _placeholder('age_basis = "last_birthday"', hint)


def _mortality(found: Survey) -> Iterator[str]:
    table = _placeholder('table = "sult"', 'a textbook table; give a file, or "soa:3287"')
    if not 0 < len(found.sexes) <= _MOST_SEXES:
        yield from ("[[mortality]]", table)
        return
    yield "# A row takes the first entry that fits it, and is refused if none does."
    entries = (f"[[mortality]]\nwhen = {{ sex = {quoted(x)} }}\n{table}" for x in found.sexes)
    yield "\n\n".join(entries)


def _columns(found: Survey) -> Iterator[str]:
    yield '[columns]                     # ours = "yours"'
    for name, header in found.sources.items():
        # A basis may map sex only while a `when` names it.
        usual = naming.key(header) in ("sex", "gender")
        if header in found.waits:
            continue  # naming it here would answer a question that a run may need to ask
        if name != "sex" or (not usual and 0 < len(found.sexes) <= _MOST_SEXES):
            yield f"{name} = {quoted(header)}"
    for name, headers in found.rivals.items():
        yield f"# Each of these could be {name}. Choose one."
        yield from (f"# {name} = {quoted(header)}" for header in headers)
    for header in found.waits:
        yield "# The wait before income protection is paid, or the time until cover starts? Choose."
        for name in ("waiting_period", "deferral"):
            doubt = naming.unit_doubt(name, header)
            yield f"# {name} = {quoted(header)}" + (f"  # {doubt}" if doubt else "")
    if found.alike:
        yield "# These look like our columns, but are not read."
    for header, name in found.alike.items():
        doubt = naming.unit_doubt(name, header)
        yield f"# {name} = {quoted(header)}" + (f"  # {doubt}" if doubt else "")
    for name in found.missing:
        if name not in found.alike.values():
            yield f'# {name} = "?"  # required: name its column here, or give a default below'


def _defaults(found: Survey) -> Iterator[str]:
    yield "[defaults]                    # for a missing column or an empty cell"
    for name, value in found.defaults.items():
        if name != "sex" or 0 < len(found.sexes) <= _MOST_SEXES:
            yield f"{name} = {quoted(value)}"
    for name in found.missing:
        example = EXAMPLES[name]
        shown = quoted(example) if isinstance(example, str) else example
        yield f"# {name} = {shown}  # required, and no column was found for it"
    if not (found.has("term") or found.has("maturity_date")):
        yield "# term = 20  # years; required for all but whole life policies and annuities"


def _codes(found: Survey, name: str) -> Iterator[str]:
    labels = found.unknown[name]
    yield f"[codes.{name}]"
    some = f"The first {MOST_LABELS} unknown values" if len(labels) == MOST_LABELS else "These"
    yield from _comment(f"{some} need a meaning, one of {', '.join(found.known[name])}.")
    for label in labels:
        yield f'# {label if re.fullmatch("[A-Za-z0-9_-]+", label) else quoted(label)} = "?"'


def _input(found: Survey) -> Iterator[str]:
    if found.input or found.open:
        yield "[input]                       # how the policy file is written"
    for key, value in found.input.items():
        yield f"{key} = {quoted(value)}"
    for key, (why, answers) in found.open.items():
        sheet = f" The columns above are those of {answers[0]}." if key == "sheet" else ""
        yield from _comment(f"{why}. Choose one.{sheet}")
        yield from (f"# {key} = {quoted(answer)}" for answer in answers)
