"""What the name of a status tells: whether it is a death, a lapse, or another's likeness."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

_DEATH = r"dea[dt]|died|deceas|d[eé]c[eè]s|d[eé]c[eé]d|dth|storben|^(d|dec|dcd|tod|mort)$"
# An event with such a name is most often death, though a status need not be.
_MAYBE_DEATH = r"dec[eé]|mort|claim|tod|^(1|y|yes|t|true)$"
_LAPSE = (
    r"laps|surr|withdr|cancel|terminat|forfeit|nonrenew|paid.?up|matur|expir|storn|rachat"
    r"|^(l|s|w)$"
)


def may_be_death(key: str) -> bool:
    return bool(re.search(f"{_DEATH}|{_MAYBE_DEATH}", key))


def is_lapse(key: str) -> bool:
    """Or another end of cover that the contract puts on an anniversary, such as maturity."""
    return bool(re.search(_LAPSE, key)) and not re.search(_DEATH, key)


def resembles(key: str, events: Sequence[str]) -> bool:
    """Whether a status is spelt nearly as one of the events, or is another word for death."""
    # Codes that differ in a digit are different things.
    if key in events or key[-1:].isdigit():
        return False
    if re.search(_DEATH, key) and any(map(may_be_death, events)):
        return True
    within = any(len(event) > 3 and event in key for event in events)
    return within or bool(get_close_matches(key, events, cutoff=0.75))
