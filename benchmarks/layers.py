"""The time of each analysis of a large book, against valuing as many rated policies."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import tetens
from tetens.bench.books import BOOKS
from tetens.bench.report import figure, machine, markdown
from tetens.bench.timing import best_times, seconds, valuation
from tetens.cli.options import whole_number

Job = Callable[[], object]


def risk(name: str, rows: int, **options: int) -> Job:
    return partial(tetens.risk, BOOKS[name].policies(rows), BOOKS[name].basis(), **options)


def profit(name: str, rows: int) -> Job:
    return partial(tetens.profit, BOOKS[name].policies(rows), BOOKS[name].basis())


def shared_lives(rows: int) -> Job:
    """Each life has two policies."""
    half = BOOKS["real"].policies(rows // 2).with_columns(life_id=np.arange(rows // 2))
    other = half.with_columns(half["product"].shuffle(seed=1))
    return partial(valuation, half.vstack(other), BOOKS["real"].basis())


def census(rows: int) -> Job:
    """Ten years of a dated census, against a basis."""
    rng = np.random.default_rng(1)
    issued = np.datetime64("2005-01-01") + rng.integers(0, 7300, rows)
    records = {
        "birth_date": issued - rng.integers(7300, 25_000, rows),
        "issue_date": issued,
        "exit_date": issued + rng.exponential(5000, rows).clip(max=20_000).astype(int),
        "status": np.where(rng.random(rows) < 0.1, "death", "lapse"),
    }
    study = partial(tetens.experience, event="death", start="2015-01-01", end="2024-12-31")
    frame, basis = pl.DataFrame(records), tetens.Basis()
    return lambda: study(frame, basis).rates


def pension(rows: int) -> Job:
    """The example plan, which has every kind of exit and benefit."""
    rng = np.random.default_rng(0)
    ages = rng.integers(20, 65, rows)
    members = {
        "sex": pl.Series(["M", "F"]).gather(rng.integers(0, 2, rows)),
        "age": ages,
        "service": rng.random(rows) * (ages - 18),
        "salary": rng.uniform(2e4, 2e5, rows),
        "account": rng.uniform(0, 1e5, rows),
    }
    basis = tetens.Basis.read(Path(__file__).parents[1] / "data" / "pension_basis.toml")
    return partial(tetens.pension, pl.DataFrame(members), basis)


JOBS: dict[str, Callable[[int], Job]] = {
    "risk-plain": partial(risk, "plain"),
    "risk-real": partial(risk, "real"),
    "risk-simulated": partial(risk, "plain", simulations=1000),
    "profit-plain": partial(profit, "plain"),
    "profit-real": partial(profit, "real"),
    "life_id": shared_lives,
    "pension": pension,
    "experience": census,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)} (default: all)")
    parser.add_argument("--rows", type=whole_number(1000), default=1_000_000)
    args, lines = parser.parse_args(), []
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    rated = partial(valuation, BOOKS["rated"].policies(args.rows), BOOKS["rated"].basis())
    for name in args.jobs or JOBS:
        JOBS[name](1000)()  # compiles
        job = JOBS[name](args.rows)
        if (own := seconds(job)) > 2:
            (usual,) = best_times([rated])
        else:
            own, usual = best_times([job, rated])
        lines.append((name, f"{args.rows:,}", figure(own), figure(own / usual)))
    print(machine(), markdown(("Job", "Rows", "Seconds", "Over the rated book"), lines), sep="\n\n")


if __name__ == "__main__":
    main()
