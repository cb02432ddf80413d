"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A policy, basis, table or option that cannot be used. The message says where and why."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The cure for a name that is not among `known`: the nearest one, or else the list."""
    names = list(known)
    nearest = get_close_matches(str(word).lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "use one of " + ", ".join(names[:30]) + (", …" if len(names) > 30 else "")
