"""The names of the states that a policy can be in."""

from tetens.basis.basis import Resolved
from tetens.io.settings import plain

BOTH, FIRST, SECOND, DEAD = "both_alive", "first_only", "second_only", "dead"
ALIVE, LAPSED = "alive", "lapsed"


def state_labels(basis: Resolved) -> tuple[list[str], int]:
    """What the `state` column may hold, and how many of those a policy can start in."""
    models = basis.valuation.models.values()
    first = [ALIVE, BOTH, *(model.states[0] for model in models)]
    others = [FIRST, SECOND, DEAD, LAPSED, *basis.valuation.decrements]
    labels: dict[str, str] = {}
    for name in (*first, *others, *(name for model in models for name in model.states)):
        labels.setdefault(plain(name), name)
    return list(labels.values()), len({*map(plain, first)})


def later_states(basis: Resolved) -> set[str]:
    """The states that no policy starts in, in plain spelling."""
    labels, first = state_labels(basis)
    return {*map(plain, labels[first:])}
