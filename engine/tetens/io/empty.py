"""The words that people and programs write for a cell with nothing in it."""

from typing import Literal

_ANYWHERE = ("", ".", "na", "n/a", "n.a.", "null", "<na>", r"\n")
# As a label these can mean something: a premium frequency of "none" is not the default one.
_FOR_FIGURES = (*_ANYWHERE, "none", "nat")
# A table marks the ages that it lacks so. In a book a dash may be zero, and NaN a failed sum.
_IN_TABLES = (*_FOR_FIGURES, "-", "–", "—", "nan")

Holding = Literal["label", "figure", "table"]
WORDS: dict[Holding, tuple[str, ...]] = {
    "label": _ANYWHERE,
    "figure": _FOR_FIGURES,
    "table": _IN_TABLES,
}


def means_empty(text: str, holding: Holding) -> bool:
    return text.strip().lower() in WORDS[holding]
