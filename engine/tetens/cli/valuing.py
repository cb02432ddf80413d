"""Running a valuation for a command, and printing what it found."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tetens
from tetens.cli.console import say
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
    """Warnings come last, where they are seen, and come even if the summary's reader has gone."""
    from tetens.report.terminal import summary_text

    for note in dict.fromkeys(result.notes):
        say(f"Note: {note}")
    try:
        print(summary_text(result, sys.stdout.encoding or "utf-8"), flush=True)
    finally:
        for warning in dict.fromkeys(result.warnings):
            say(f"Warning: {warning}")
