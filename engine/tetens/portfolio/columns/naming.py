"""What a header means: our names, their usual other names, and those that only look alike."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from tetens.errors import InputError, suggest
from tetens.io.settings import plain
from tetens.portfolio.columns.schema import COLUMNS, RESULTS
from tetens.portfolio.columns.stand_ins import STANDS_FOR

_OURS = {plain(name): name for name in COLUMNS}
_ALIASES = {plain(alias): c.name for c in COLUMNS.values() for alias in c.aliases.split()}
_OF_LIVES = {
    "hire_date": "date_of_hire hire_dt",
    "salary": "annual_salary",
    "service": "service_years years_of_service",
    "exit_date": "date_of_exit exit_dt",
    "status": "policy_status",
}
# Our name for each of the others, in a book, a member file or a census.
ALIASES = _ALIASES | {plain(x): name for name, others in _OF_LIVES.items() for x in others.split()}
_OTHER_NAMES = {
    "sex": "gender",
    "gender": "sex",
    "secondsex": "secondgender",
    "secondgender": "secondsex",
}
# Words in a header that suggest one of our columns. Two or more must all be there.
_HINTS = {
    "second_age": "age+spouse age+partner age+second age+joint",
    "second_birth_date": "birth+spouse birth+partner birth+second dob+spouse dob+partner",
    "waiting_period": "waiting wait elimination deferred+weeks deferred+wks deferred+days",
    "benefit_period": "benefit+period claim+period",
    "time_in_state": "time+state claim+duration sick+duration sickness+duration time+sick",
    "duration": "duration dur elapsed inforce+years inforce+months attained policy+year "
    "current+age pol+yr pol+year policy+yr inforce+mths inforce+yrs",
    "issue_date": "start effective+date commencement inception doc doi issue+year issue+yr "
    "entry+year iss+date iss+dt eff+date eff+dt",
    "premium_frequency": "frequency freq mode",
    "premium_end_date": "prem+end+date premium+end+date prem+cease premium+cease premium+expiry",
    "premium_term": "prem+term premium+term pay+term premium+years paying",
    "premium": "premium prem",
    "count": "count lives policies pols npols headcount contracts pol+if pol+cnt policy+cnt",
    "deferral": "deferral deferred deferment defer",
    "guarantee": "guarantee guaranteed",
    "benefit_growth": "growth escalation indexation",
    "mortality_multiple": "multiple multiplier loading rating",
    "interest_rate": "interest",
    "maturity_date": "maturity+date expiry+date end+date",
    "term": "term expiry maturity+age",
    "paid_up": "pup paidup paid+up+flag paid+up+ind paid+up+indicator",
    "birth_date": "birth born",
    "issue_age": "age",
    "sum_assured": "sum assured insured cover benefit amount face",
    "product": "product plan type",
}
_MONTHS = {"month", "months", "monthly", "mth", "mths", "mthly", "mo"}
_YEARS = {"year", "years", "yr", "yrs"}
_WEEKS, _DAYS = {"week", "weeks", "wk", "wks"}, {"day", "days"}
_WAITS = {"deferred", "deferment", "deferral", "defer", "waiting", "wait", "elimination"}
_INSTALMENTS = {"modal", "instalment", "installment", "quarterly", "weekly", "pm"}
_MANY = {"count", "headcount", "lives", "members", "employees", "records", "weight"}
_MANY |= {"policies", "pols", "npols", "contracts", "cnt"}
_COUNTING = {"no", "num", "nbr", "number", "n", "of", "head", "member", "policy", "life", "total"}
_COUNTING |= {"pol", "if", "inforce", "init"}
_STATUS = "a row that has lapsed or been claimed is valued like any other; choose with --where"
_CURRENCY = "amounts are added as they stand; if currencies differ, group by it with --by"
# Columns that we do not read, though their owner may expect it.
_IGNORED = {
    **dict.fromkeys(("status", "policystatus", "polstatus", "statuscode"), _STATUS),
    **dict.fromkeys(("currency", "currencycode", "ccy"), _CURRENCY),
}
_SECOND = {"second_age", "second_birth_date"}
_DURATIONS = {"duration", "duration_months", "issue_date"}


@lru_cache(maxsize=4096, typed=True)  # True, 1 and 1.0 are equal, but are not spelt alike
def key(text: object) -> str:
    return plain(unicodedata.normalize("NFKC", str(text)))


def is_ours(header: str) -> bool:
    return is_our_name(header) or key(header) in _ALIASES


def is_our_name(name: str) -> bool:
    return key(name) in _OURS


def our_name(name: str, where: str) -> str:
    if not is_our_name(name):
        raise InputError(f"{where}: '{name}' is not one of our columns; {suggest(name, COLUMNS)}")
    return _OURS[key(name)]


def find(name: str, headers: Sequence[str], book: str) -> str | None:
    """The header that is `name`, exactly or in another case and spacing."""
    if name in headers:
        return name
    for wanted in (key(name), _OTHER_NAMES.get(key(name))):
        found = [header for header in headers if wanted and key(header) == wanted]
        if len(found) > 1:
            raise rivalry(book, name, found, found[0])
        if found:
            return found[0]
    return None


def rivalry(book: str, name: str, headers: Sequence[str], example: str) -> InputError:
    return InputError(
        f"{book}: the columns {_listed(headers)} could each be {name}; "
        f'choose one with --column {name}="{example}"'
    )


def rivals(headers: Sequence[str]) -> dict[str, list[str]]:
    """Our columns for which a `Matcher` would ask, each with the headers that could be it."""
    found = {}
    for name in COLUMNS:
        same = [header for header in headers if key(header) == key(name)]
        others = [h for h in headers if _ALIASES.get(key(h)) == name and name != "policy_id"]
        if name not in headers and len(same or others) > 1:
            found[name] = same or others
    return found


def unread(headers: Sequence[str], sources: Mapping[str, str]) -> list[str]:
    read = set(sources.values())
    return [header for header in headers if header not in read]


def columns_read(
    headers: Sequence[str], sources: Mapping[str, str], defaults: Mapping[str, object]
) -> list[tuple[str, str]]:
    """Headings and lines that say how a member file or a census was read."""
    read = [name if name == header else f"{name} from {header}" for name, header in sources.items()]
    lines = [("Columns", ", ".join([*read, *(f"{name} = {x}" for name, x in defaults.items())]))]
    if unused := unread(headers, sources):
        lines.append(("Not used", ", ".join(unused[:40])))
    return lines


def look_alikes(unused: Iterable[str], read: Iterable[str]) -> dict[str, str]:
    """The headers that look like one of our columns that is not being read, with its name."""
    taken = set(read)
    taken |= {"issue_age"} if {"birth_date", "issue_date"} <= taken else set()
    taken |= {"birth_date"} if "issue_age" in taken else set()
    taken |= _SECOND if _SECOND & taken else set()
    taken |= {name for pair in STANDS_FOR.items() if taken & {*pair} for name in pair}
    taken |= {"state"}  # most often a place
    taken |= _DURATIONS if _DURATIONS & taken else set()
    found = {h: next((n for n in _resembled(h) if n not in taken), "") for h in unused}
    return {header: name for header, name in found.items() if name}


def is_about(header: str, name: str) -> bool:
    """Whether a header has the words of a name, or is spelt nearly as it is."""
    near = SequenceMatcher(None, key(header), key(name)).ratio() >= 0.85
    return near or set() < _words(name) <= _words(header)


def may_be_wait(header: str) -> bool:
    """Whether it has a word for the wait and little else. Our own `deferral` is not one."""
    words, others = (
        _words(header),
        {"period", "per", "pd", "in", *_WEEKS, *_DAYS, *_MONTHS, *_YEARS},
    )
    is_named = _ALIASES.get(key(header)) == "deferral" or bool(words & _WAITS)
    is_bare = key(header) in _ALIASES or words <= _WAITS | others | {"ip", "claim", "benefit"}
    return is_named and is_bare and not is_our_name(header)


def unused_warnings(unused: Sequence[str], read: Iterable[str]) -> list[str]:
    """A warning for each unread column that looks like one of ours, or that bears on the totals."""
    alike, warnings = look_alikes(unused, read), []
    for header in unused:
        if effect := _IGNORED.get(key(header)):
            warnings.append(f"column '{header}' is not used: {effect}")
        elif name := alike.get(header):
            effect = ", so every policy is valued at issue" if name in _DURATIONS else ""
            cure = unit_doubt(name, header) or f'if it is that, give --column {name}="{header}"'
            warnings.append(f"column '{header}' looks like {name} but is not used{effect}; {cure}")
    return warnings


def count_warnings(unused: Iterable[str]) -> list[str]:
    """For a member file or a census whose rows are each taken as one life."""
    return [
        f"column '{header}' looks like count but is not used, so each row is one life; "
        f'if it is that, give --column count="{header}"'
        for header in unused
        if _words(header) & _MANY and _words(header) <= _MANY | _COUNTING
    ]


def unit_doubt(name: str, header: str) -> str:
    """What a header says against reading its cells, as they stand, as our column `name`."""
    column, words = COLUMNS.get(name), _words(header)
    if column is None or column.kind == "text":
        return ""
    percent = "%" in header or bool(words & {"pct", "percent", "percentage"})
    if column.kind == "rate":
        return "a cell with no % sign is a fraction, so 0.4 is 40%" * percent
    if column.kind == "date":
        return "it seems to hold years; give whole dates, or a duration" * bool(words & _YEARS)
    if percent:
        return f"it seems to be a percentage, and {name} must be {column.unit}"
    if name == "premium" and words & {*_MONTHS, *_INSTALMENTS}:
        return (
            "it seems to be one instalment, and premium is a year's; give --column "
            f'instalment_premium="{header}"'
        )
    if name == "sum_assured" and words & _MONTHS:
        return "it seems to be a month's amount, and an annuity's is a year's; multiply it by 12"
    if column.unit == "an amount" and re.search(r"(?<!\d)000|thousand", header.casefold()):
        return "it seems to be in thousands; give the amounts in full"
    if name == "duration_months":
        return "it seems to be in years, which is duration" * bool(words & _YEARS)
    if name == "issue_age" and words & {"attained", "current"}:
        return "it seems to be the age today, and issue_age is the age at issue"
    if column.unit in ("a number of years", "an age") and words & _MONTHS:
        return f"it seems to be in months, and {name} is in years; divide it by 12 first"
    if column.unit == "a number of years" and words & (_WEEKS | _DAYS):
        unit, count = ("weeks", 52.18) if words & _WEEKS else ("days", 365.25)
        return f"it seems to be in {unit}, and {name} is in years; divide it by {count} first"
    if name in ("term", "premium_term") and words & {"date", "age", "expiry"}:
        return f"it seems to be a date or an age, and {name} is in years; work those out first"
    if name == "duration" and key(header) in ("policyyear", "policyyr", "polyear", "polyr"):
        return "a policy year counts from 1, and duration from 0; give the exact time in force"
    if name == "duration" and "age" in words:
        return "it seems to be an age, and duration is the years since issue; work those out first"
    return ""


@lru_cache(maxsize=4096)
def _resembled(header: str) -> tuple[str, ...]:
    if header.removesuffix("_input") in RESULTS and not header.endswith("_input"):
        return ()
    words = _words(header)
    hinted = [
        n for n, hints in _HINTS.items() if any(set(h.split("+")) <= words for h in hints.split())
    ]
    near = [
        name
        for spelling, name in (_OURS | _ALIASES).items()
        if SequenceMatcher(None, key(header), spelling).ratio() >= 0.85 and name != "policy_id"
    ]
    found = near + hinted[:1]
    # A unit alone, as in a column headed Months, is most often the time in force.
    found += ["duration"] if words - {"if"} in ({"months"}, {"mths"}, {"years"}, {"yrs"}) else []
    monthly = bool(words & {*_MONTHS, "m"})
    return tuple("duration_months" if n == "duration" and monthly else n for n in found)


def _words(header: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    return set(re.findall(r"[^\W\d_]+", re.sub(r"in.force", "inforce", spaced)))


def _listed(headers: Sequence[str]) -> str:
    return " and ".join(f"'{header}'" for header in headers)
