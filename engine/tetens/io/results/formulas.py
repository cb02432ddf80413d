"""Keeping text from becoming a formula when a spreadsheet opens a CSV file, and undoing that."""

import re

import polars as pl

# Text that already starts with apostrophes gets one more, so that taking one off is always right.
_RISKY = r"^'*[=+\-@\t\r]"
_GUARDED = r"^'('*[=+\-@\t\r])"
_NUMBER = r"^[+-](?:[0-9]+(?:[.,][0-9]+)*\.?|\.[0-9]+)(?:[eE][+-]?[0-9]+|%)?$"


def guard(text: pl.Series) -> pl.Series:
    risky = text.str.contains(_RISKY)
    if not risky.any():
        return text
    risky &= ~text.str.contains(_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text).alias(text.name)


def restore(text: pl.Series) -> pl.Series:
    return text.str.replace(_GUARDED, "$1") if text.str.starts_with("'").any() else text


def restore_text(text: str) -> str:
    return re.sub(_GUARDED, r"\1", text)
