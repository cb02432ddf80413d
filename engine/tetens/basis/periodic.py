"""Settings that run by policy year, or that fall several times a year."""

from collections.abc import Sequence

from tetens.io.assumptions.yearly import MOST_YEARS
from tetens.io.settings import Section, is_number

FREQUENCIES = {1: "annual", 2: "semiannual", 4: "quarterly", 12: "monthly"}
_TIMES = {name: times for times, name in FREQUENCIES.items()}
_LISTED = 6


def read_frequency(section: Section) -> int:
    """Times a year, given as a word or a number."""
    given = section.values.get("frequency", 1)
    if isinstance(given, str):
        return _TIMES[section.choice("frequency", _TIMES)]
    if not is_number(given) or given not in FREQUENCIES:
        raise section.error(f"is not known; use {', '.join(_TIMES)}, or 1, 2, 4 or 12", "frequency")
    return int(given)


def by_policy_year(section: Section, key: str, high: float, unit: str) -> tuple[float, ...]:
    """A list whose last item runs on, or one number. Nothing if the key is absent."""
    if key not in section:
        return ()
    if isinstance(section.values[key], str) or is_number(section.values[key]):
        values = [section.number(key)]
    else:
        values = list(section.numbers(key, most=MOST_YEARS))
    for year, value in enumerate(values, 1):
        if not 0 <= value <= high:
            raise section.error(
                f"has {value:g} for policy year {year}; give {unit} from 0 to {high:g}", key
            )
    return running_on(values)


def running_on(values: Sequence[float]) -> tuple[float, ...]:
    """A list whose last item runs on, without the repeats of that item."""
    kept = list(values)
    while len(kept) > 1 and kept[-1] == kept[-2]:
        kept.pop()
    return tuple(kept)


def listed(values: Sequence[float]) -> str:
    return ", ".join(f"{x:g}" for x in values[:_LISTED]) + ", …" * (len(values) > _LISTED)
