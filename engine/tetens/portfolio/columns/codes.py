"""The labels in a coded column, such as product, and the numbers that the kernels know them by."""

import math
import unicodedata
from collections.abc import Mapping

from tetens.basis.basis import Resolved
from tetens.errors import InputError, suggest
from tetens.io.empty import means_empty
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.schema import COLUMNS, PRODUCT_ALIASES
from tetens.portfolio.columns.states import state_labels


def labels_of(basis: Resolved, name: str) -> list[str]:
    """Our names for a coded column's values, in the order of their codes."""
    if name == "product":
        return [product.name for product in basis.products]
    if name == "state":
        return state_labels(basis)[0]
    codes = COLUMNS[name].codes
    return list(codes)[: len(set(codes.values()))]


def read_codes(
    basis: Resolved, stated: Mapping[str, Mapping[str, str]]
) -> dict[str, dict[str, float]]:
    products = {product.name: float(k) for k, product in enumerate(basis.products)}
    usual = {
        word: products[name] for name, words in PRODUCT_ALIASES.items() for word in words.split()
    }
    known = {name: dict(c.codes) for name, c in COLUMNS.items() if c.codes}
    known["product"] = usual | products
    known["state"] = {name: float(k) for k, name in enumerate(labels_of(basis, "state"))}
    codes = {n: {naming.key(word): x for word, x in words.items()} for n, words in known.items()}
    codes["product"] |= products
    for column, meanings in stated.items():
        if column not in codes:
            raise InputError(f"[codes.{column}] is not a coded column; {suggest(column, codes)}")
        ours = dict(codes[column])
        for theirs, meaning in meanings.items():
            if naming.key(meaning) not in ours:
                cure = suggest(meaning, labels_of(basis, column))
                raise InputError(f"[codes.{column}] {theirs} = '{meaning}' is not known; {cure}")
            codes[column][own_key(theirs)] = ours[naming.key(meaning)]
    return codes


def code_of(codes: Mapping[str, float], label: object) -> float | None:
    """None for an empty cell, and −∞ for a label that has no code."""
    if label is None or not str(label).strip():
        return None
    if own_key(label) in codes:
        return codes[own_key(label)]
    text, word = str(label).strip(), naming.key(label)
    if word.isdigit():
        # Punctuation counts among digits: 1/2 is not 12.
        return next((codes[x] for x in (text, _number(text)) if x in codes), -math.inf)
    empty = means_empty(text, "label") or means_empty(word or text, "label")
    return codes.get(word, None if empty else -math.inf)


def _number(text: str) -> str:
    """12.0 and 012 as 12."""
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return text


def own_key(label: object) -> str:
    """A user's own code keeps its punctuation, and is kept apart from ours."""
    text = f"{label:.15g}" if isinstance(label, float) else str(label)
    return "=" + "".join(unicodedata.normalize("NFC", text).casefold().split())
