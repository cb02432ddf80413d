"""Valuing a book and finding its risk, from its source to its result."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from tetens.analysis.risk.assessment import Risk, Wanted, assess
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError
from tetens.io.settings import is_number
from tetens.portfolio.book_totals import Request
from tetens.portfolio.results.summary import check_percentiles
from tetens.portfolio.valuation.threads import default_threads
from tetens.runs.book import check_scenarios, run_book, say_warnings
from tetens.runs.files import File, RunFiles
from tetens.runs.forks import fork_safe
from tetens.runs.opening import how_many, open_reading

_MOST_GROUPS, _MOST_SIMULATIONS, _MOST_DRAWS = 200, 10_000_000, 1e12


@fork_safe
def risk(
    policies: object,
    basis: Basis | File | None = None,
    by: str | Sequence[str] = (),
    percentiles: Sequence[float] = (0.95, 0.995),
    *,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    valuation_date: datetime.date | str | None = None,
    future_business: bool = False,
    fund: float | None = None,
    simulations: int | None = None,
    seed: int = 0,
    summary: File | None = None,
    scenarios: File | bool | None = None,
    rejects: File | bool = False,
    record: File | None = None,
    report: File | None = None,
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
) -> Risk:
    """Value a book, and find its funds from the true distribution of its loss and its scenarios.

    fund: also give the probability that this amount suffices for the whole book.
    simulations, seed: also simulate the loss this many times, as a check.
    scenarios: write the results of the basis's scenarios to this file.
    The rest are as for `value`. The rows' own results are not kept.
    """
    basis, percentiles = as_basis(basis, valuation_date), check_percentiles(percentiles)
    draws = how_many("simulations", simulations, least=100, most=_MOST_SIMULATIONS) or 0
    if fund is not None and not is_number(fund):
        raise InputError(f"fund is {fund!r}; give an amount")
    check_scenarios(basis, scenarios)
    wanted = Wanted(percentiles, fund, draws, how_many("seed", seed, least=0) or 0)
    book, reading = open_reading(
        policies, basis, by, columns, defaults, input, where, future_business
    )
    threads = how_many("threads", threads) or default_threads()
    request = Request(
        reading,
        threads,
        rejects=bool(rejects),
        profile=bool(report),
        holds=True,
        scenarios=basis._scenarios,
    )
    targets = {"summary": summary, "scenarios": scenarios, "rejects": rejects}
    options = {"fund": fund, "simulations": draws, "seed": wanted.seed}
    with ExitStack() as stack:
        files = RunFiles(stack, book, basis, targets | {"record": record, "report": report}, False)
        valued, passes = run_book(
            stack, book, basis, request, files, percentiles, options, progress
        )
        if passes.group_count > _MOST_GROUPS:
            raise InputError(
                f"{book.name}: {passes.group_count:,} groups are over the limit of {_MOST_GROUPS} "
                "for risk; group by a column with fewer values"
            )
        if draws * passes.row_store.rows > _MOST_DRAWS:
            raise InputError(
                f"{draws:,} simulations of {passes.row_store.rows:,} rows would take hours; "
                f"ask for at most {int(_MOST_DRAWS // passes.row_store.rows):,}"
            )
        result = assess(valued, passes, wanted)
        files.finish(result, {"scenarios": result.scenarios})
    say_warnings(result.warnings)
    return result
