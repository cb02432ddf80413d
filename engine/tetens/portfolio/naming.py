"""Telling which of a book's columns are ours."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from tetens.errors import InputError, suggest
from tetens.io.settings import plain
from tetens.portfolio.schema import COLUMNS, RESULTS, UNSUPPORTED

_OURS = {plain(name): name for name in COLUMNS}
_ALIASES = {plain(alias): c.name for c in COLUMNS.values() for alias in c.aliases.split()}
_OTHER_NAMES = {"sex": "gender", "gender": "sex"}
# Words in a header that suggest one of our columns. Two or more must all be there.
_HINTS = {
    "duration": "duration dur elapsed inforce+years inforce+months attained policy+year "
    "current+age",
    "issue_date": "start+date effective+date commencement inception",
    "premium_frequency": "frequency freq mode",
    "premium_term": "prem+term premium+term pay+term premium+years paying",
    "premium": "premium prem",
    "count": "count lives policies",
    "deferral": "deferral deferred deferment defer",
    "guarantee": "guarantee guaranteed",
    "benefit_growth": "growth escalation indexation",
    "mortality_multiple": "multiple multiplier loading rating",
    "interest_rate": "interest",
    "term": "term maturity+date expiry end+date maturity+age",
}
_DURATIONS = {"duration", "duration_months", "issue_date"}


@lru_cache(maxsize=4096)
def key(text: object) -> str:
    return plain(unicodedata.normalize("NFKC", str(text)))


def is_ours(header: str) -> bool:
    return key(header) in _OURS or key(header) in _ALIASES


def our_name(name: str, where: str) -> str:
    if key(name) not in _OURS:
        raise InputError(f"{where}: '{name}' is not one of our columns; {suggest(name, COLUMNS)}")
    return _OURS[key(name)]


def find(name: str, headers: Sequence[str], book: str) -> str | None:
    """The header that is `name`, exactly or in another case and spacing."""
    if name in headers:
        return name
    for wanted in (key(name), _OTHER_NAMES.get(key(name))):
        found = [header for header in headers if wanted and key(header) == wanted]
        if len(found) > 1:
            raise InputError(
                f"{book}: the columns {_listed(found)} could each be {name}; "
                f'choose one with --column {name}="{found[0]}"'
            )
        if found:
            return found[0]
    return None


def match_columns(
    headers: Sequence[str], stated: Mapping[str, str], fixed: Iterable[str], book: str
) -> dict[str, str]:
    """Our names with their headers: as `stated`, else by name, else by a usual other name.

    A column that is `fixed` by a default is not taken from a header with another name, unless
    that leaves no doubt. Stating an empty header leaves one of ours unread.
    """
    sources: dict[str, str] = {}
    for ours, theirs in stated.items():
        if not isinstance(theirs, str):
            raise InputError(f"--column: {ours} = {theirs!r} is not text; give a column's name")
        if theirs and (header := find(theirs, headers, book)):
            sources[ours] = header
        elif theirs:
            raise InputError(
                f"{book}: has no column '{theirs}' for {ours}; {suggest(theirs, headers)}"
            )
    free = [header for header in headers if header not in sources.values()]
    for name in COLUMNS:
        if name not in stated and (header := find(name, free, book)):
            sources[name] = header
    taken = {*stated, *sources}
    for header in free:
        name = _ALIASES.get(key(header), "")
        # A plan code is often finer than a product, so --set product wins over it.
        if not name or name in taken or (name == "product" and name in fixed):
            continue
        if name in sources and name != "policy_id":
            raise InputError(
                f"{book}: the columns {_listed([sources[name], header])} could each be {name}; "
                f'choose one with --column {name}="{header}"'
            )
        sources.setdefault(name, header)
    return sources


def unused_warnings(unused: Iterable[str], read: Iterable[str]) -> list[str]:
    """A warning for each column that looks like one of ours that is not being read."""
    taken = {*read, *(_DURATIONS if _DURATIONS & set(read) else ())}
    warnings = []
    for header in unused:
        if key(header) == "lifeid":
            warnings.append(f"column '{header}' is not used: every row counts as a separate life")
        elif name := next((n for n in _resembled(header) if n not in taken), None):
            effect = ", so every policy is valued at issue" if name in _DURATIONS else ""
            warnings.append(
                f"column '{header}' looks like {name} but is not used{effect}; if it is that, "
                f'give --column {name}="{header}"'
            )
    return warnings


def unsupported(headers: Iterable[str]) -> list[str]:
    return [header for header in headers if key(header) in map(key, UNSUPPORTED)]


@lru_cache(maxsize=4096)
def _resembled(header: str) -> tuple[str, ...]:
    if header.removesuffix("_input") in RESULTS and not header.endswith("_input"):
        return ()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    words = set(re.findall(r"[^\W\d_]+", re.sub(r"in.force", "inforce", spaced)))
    hinted = [
        n for n, hints in _HINTS.items() if any(set(h.split("+")) <= words for h in hints.split())
    ]
    near = [
        name
        for spelling, name in (_OURS | _ALIASES).items()
        if SequenceMatcher(None, key(header), spelling).ratio() >= 0.85 and name != "policy_id"
    ]
    found = near + hinted[:1]
    monthly = bool(words & {"month", "months", "mth", "mths", "mo", "m"})
    return tuple("duration_months" if n == "duration" and monthly else n for n in found)


def _listed(headers: Sequence[str]) -> str:
    return " and ".join(f"'{header}'" for header in headers)
