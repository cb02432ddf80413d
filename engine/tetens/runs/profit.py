"""Valuing a book and testing its profit, from its source to its result."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import polars as pl

from tetens.analysis.profit.testing import Profit, ProfitTest
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.settings import is_number
from tetens.portfolio.book_totals import Request
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import run_book, say_warnings
from tetens.runs.files import File, RunFiles
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many, open_reading


@fork_safe
def profit(
    policies: object,
    basis: Basis | File | None = None,
    by: str | Sequence[str] = (),
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    future_business: bool = False,
    target_margin: float | None = None,
    gains: bool = False,
    out: File | None = None,
    summary: File | None = None,
    signature: File | None = None,
    vectors: File | bool = False,
    rejects: File | bool = False,
    record: File | None = None,
    keep_policies: bool = True,
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
) -> Profit:
    """Value a book, and test its profit on the basis's [profit]: NPV, IRR, margin and payback.

    target_margin: also find each policy's premium at which its margin is this.
    gains: also split the coming year's gain by source.
    signature: write the expected profit by group and year to this file.
    vectors: each policy's profit, reserve and asset share by year, in a file or (True) kept.
    The rest are as for `value`.
    """
    basis = as_basis(basis, valuation_date)
    if target_margin is not None and not (is_number(target_margin) and -1 < target_margin < 1):
        raise InputError(f"the target margin is {target_margin!r}; give a share, such as 0.05")
    if gains and basis._profit.reserves == "zeroised":
        raise InputError(
            "gains need reserves that stay fixed as experience changes, and zeroised ones do not; "
            'set reserves in [profit] to "net", "gross", "none" or a list'
        )
    book, reading = open_reading(
        policies, basis, by, columns, defaults, input, where, future_business
    )
    threads = how_many("threads", threads) or default_threads()
    targets = {"out": out, "summary": summary, "signature": signature, "vectors": vectors}
    options = {"profit": basis._profit, "target_margin": target_margin, "gains": gains}
    listed: list[pl.DataFrame] = []
    with ExitStack() as stack:
        files = RunFiles(
            stack, book, basis, targets | {"rejects": rejects, "record": record}, False
        )
        take = files.writer("vectors") or (listed.append if vectors else None)
        test = ProfitTest(reading, basis._profit, threads, target_margin, bool(gains), take)
        request = Request(reading, threads, rejects=bool(rejects), adds=test.names, adder=test)
        keep = keep_policies and not out
        valued, passes = run_book(stack, book, basis, request, files, (), options, progress, keep)
        added, by_year = test.totals(passes.groups)
        taken = {name: f"{name}_group" for name in test.names if name in valued.summary}
        result = Profit(
            **vars(replace(valued, summary=valued.summary.rename(taken).hstack(added))),
            signature=by_year,
            vectors=pl.concat(listed) if listed else None,
        )
        files.finish(result, {"signature": by_year})
    say_warnings(result.warnings)
    return result
