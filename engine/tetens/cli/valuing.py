"""Running a valuation for a command, and printing what it found."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tetens
from tetens.cli.console import encoding, tell
from tetens.cli.progress import Bar, compile_notice


@contextmanager
def quietly() -> Iterator[Bar]:
    """A progress bar for a run, whose warnings are left for `show`."""
    with warnings.catch_warnings(), Bar("Valuing") as bar, compile_notice():
        warnings.simplefilter("ignore", tetens.ValuationWarning)
        yield bar


def value_quietly(policies: object, **options: Any) -> "tetens.Result":
    """Only the totals are kept."""
    with quietly() as bar:
        return tetens.value(policies, keep_policies=False, progress=bar, **options)


def show(result: "tetens.Result") -> None:
    from tetens.report.terminal import summary_text

    tell(summary_text(result, encoding()), result.notes, result.warnings)
