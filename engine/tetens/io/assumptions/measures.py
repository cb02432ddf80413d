"""What a column of a life table measures, going by its headers."""

import re

from tetens.io.layout.columns import Column
from tetens.io.layout.labels import letters, plain

OTHER = "other"

_UNIT = re.compile(r"^10{3,5}(?=q)|(in)?(per10{3,5}|permille|perthousand|percent|pct)$")
# The other columns of a life table come first, as they would pass for rates or survivors.
_SYMBOLS = {
    OTHER: ("mx", "nmx", "mu", "mux", "μ", "μx", "px", "npx", "dx", "ndx", "ex", "ax", "tx", "nlx"),
    "qx": ("qx", "q", "rate", "mortality", "mortalityrate"),
    "1qx": ("1qx",),
    "nqx": ("nqx", "5qx", "10qx", "qxn"),
    "lx": ("lx", "l", "survivors"),
}
_OTHER_WORDS = re.compile(
    r"expectanc|expectation|central(death|mortality)?rate|forceof|yearslived|personyears"
    r"|numberdying|marginoferror|(probabilit(y|ies)|chance)ofsurviv|survival(probabilit|rate)"
)
_DYING = r"(probabilit(y|ies)|prob|chance)(of)?(dying|death)|(death|mortality)probabilit"
_WORDS = {
    "nqx": rf"({_DYING}).*xn",
    "qx": _DYING,
    "lx": r"number(of)?(lives|surviv|alive|living)",
}
# The Human Mortality Database's other files, whose columns are headed only Female and Male.
_OTHER_TITLES = re.compile(
    r"(death rates|deaths|exposure to risk|population size|life expectancy[\w ]*) "
    r"\((period|cohort|1-year|abridged|lexis)",
    re.IGNORECASE,
)


def symbol(header: str) -> str | None:
    """The measure that a header is, or that it has among its words, as `male qx` does."""
    whole = _UNIT.sub("", plain(header))
    joined = re.sub(r"(?<=[a-zμ])[_(]x\)?", "x", header.lower())
    words = {word for word in re.split(r"[\W_]+", joined) if word.endswith("x")}
    if {whole, *words}.intersection(_SYMBOLS[OTHER]) or _OTHER_WORDS.search(whole):
        return OTHER
    found = (kind for x in ({whole}, words) for kind in _SYMBOLS if x.intersection(_SYMBOLS[kind]))
    return next(found, None)


def measure(column: Column, *, words: bool = True) -> str | None:
    """`qx`, `1qx`, `nqx`, `lx` or OTHER, from the nearest header that says."""
    if letters(column.header) == "Lx" and "lx" in map(letters, column.block.headers.values()):
        return OTHER  # beside lx, it is the years lived
    for name in (column.header, *reversed(column.labels), *reversed(column.groups)):
        if found := symbol(name):
            return found
        described = (kind for kind, pattern in _WORDS.items() if re.search(pattern, plain(name)))
        if words and (found := next(described, None)):
            return found
    return None


def other_content(column: Column) -> str | None:
    """What the title says that the file holds, if that is no life table."""
    found = _OTHER_TITLES.search(column.block.title)
    return found[1].lower() if found else None


def is_count(column: Column) -> bool:
    """Whether it holds the experience that a table is made from."""
    texts = [row.cell(column.index) for row in column.block.chosen]
    named = re.search("deaths|expos|population", column.header.lower())
    return bool(named) and any(re.match(r"[1-9]\d", text) for text in texts)


def is_bare(column: Column) -> bool:
    """Whether its header names a measure and no set of lives."""
    if symbol(column.header):
        return plain(column.header) in _SYMBOLS
    return not re.search(r"male|men\b|smok", column.header.lower())
