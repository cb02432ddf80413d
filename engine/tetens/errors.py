"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A policy, basis, table or option that cannot be used. The message says where and why."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The cure for a name that is not among `known`: the nearest one, or else the list."""
    names = list(known)
    # A short list is a better cure than a loose guess.
    cutoff = 0.75 if len(names) <= 8 else 0.6
    spelt = {name.lower(): name for name in reversed(names)}
    if nearest := get_close_matches(str(word).lower(), spelt, n=1, cutoff=cutoff):
        return f"did you mean '{spelt[nearest[0]]}'?"
    return "use one of " + ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
