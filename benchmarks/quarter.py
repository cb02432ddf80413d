"""What a movement and a book's stresses cost, beside the valuations that they need.

    python benchmarks/quarter.py [movement] [curve] [stresses] [catastrophe] [plain] [memory]

Times are processor time in this process, and the best of several turns. `memory` runs the
commands as processes, and gives their peaks. It is run only if it is named.
"""

import argparse
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import processes

import tetens
from tetens.bench.books import plain

DATA = Path(__file__).resolve().parents[1] / "data"
CURVE = [round(0.021 + 0.014 * (1 - float(np.exp(-k / 9))), 6) for k in range(60)]
INTEREST = {"flat": "rate = {}", "curve": "forward = {}"}
IDS = ("numbers", "text", "shuffled")
ROWS = {"movement": 2_000_000, "stresses": 2_000_000, "plain": 2_000_000, "memory": 10_000_000}
ROWS |= {"curve": 100_000, "catastrophe": 100_000}  # these take the general route
STRESSES = {
    "mortality": "mortality_multiple = 1.15",
    "adverse mortality": "mortality_multiple = 0.85\nadverse_only = true",
    "lapse": "lapse_multiple = 1.5\nadverse_only = true",
    "mass lapse": "mass_lapse = 0.4\nadverse_only = true",
    "expenses": "expense_multiple = 1.1\ninflation_shift = 0.01",
    "interest by year": "interest_shift = [0.01, 0.009, 0.008]",
}
SLOW_STRESSES = {"catastrophe": "catastrophe = 0.0015"}  # no shortcut takes these
_TOGETHER = "each of these, in one run"
EVERY_STRESS = "".join(f'[scenarios."{name}"]\n{keys}\n' for name, keys in STRESSES.items())


def basis_text(kind: str, date: str, change: float = 0.0) -> str:
    """A `change` alters each of mortality, lapses, expenses and interest."""
    rates = [x + change / 10 for x in CURVE] if kind == "curve" else 0.04 + change / 10
    return f"""valuation_date = {date}
[interest]
{INTEREST[kind].format(rates)}
[mortality]
table = "{(DATA / ("female.csv" if change else "male.csv")).as_posix()}"
[lapse]
rates = [0.1, 0.07, {0.04 + change}]
[expenses]
first_year = {{ per_policy = 120, of_premium = 0.35 }}
renewal = {{ per_policy = {20 + change}, of_premium = 0.04, inflation = 0.02 }}
"""


def write_books(folder: Path, rows: int, ids: str) -> tuple[Path, Path]:
    """In the quarter 2% leave and as many join. Durations are to the day, and premiums monthly."""
    random, paths = (
        np.random.default_rng(5),
        (folder / "opening.parquet", folder / "closing.parquet"),
    )
    more = rows + rows // 50
    number = pl.int_range(more)
    book = plain(more).with_columns(
        policy_id=number if ids == "numbers" else "P" + number.cast(pl.String).str.zfill(9),
        duration=pl.col("duration") + random.integers(0, 365, more) / 365,
        premium=pl.col("sum_assured") * 0.02,
        premium_frequency=pl.lit("monthly", pl.Enum(["monthly"])),
        claim_timing=pl.lit("immediate", pl.Enum(["immediate"])),
    )
    book[:rows].write_parquet(paths[0])
    closing = book.filter(number % 51 != 0).with_columns(pl.col("duration") + 0.25)
    closing.sample(fraction=1, shuffle=ids == "shuffled", seed=1).write_parquet(paths[1])
    return paths


def best(runs: Mapping[str, Callable[[], object]], turns: int) -> dict[str, float]:
    """The first turn compiles."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(turns + 1):
        for name, run in runs.items():
            start = time.process_time()
            run()
            times[name].append(time.process_time() - start)
    return {name: min(each[1:]) for name, each in times.items()}


def as_basis(text: str, **parts: object) -> tetens.Basis:
    return tetens.Basis(**(tomllib.loads(text) | parts))


def time_movement(books: tuple[Path, Path], kind: str, changed: bool, turns: int) -> str:
    """The valuations are those that one would run by hand, on the bases that a movement uses."""
    old, new = basis_text(kind, "2026-12-31"), basis_text(kind, "2027-03-31", 0.01 * changed)
    held: dict[str, object] = {"valuation_date": "2027-03-31"}
    if kind == "curve":
        held["interest"] = {"forward": np.repeat(CURVE, 12)[3:], "period": "month"}
        held["pricing"] = {"interest": {"forward": CURVE}}
    needed = [(0, as_basis(old)), (0, as_basis(old, **held)), (1, as_basis(old, **held))]
    for part in ("mortality", "lapse", "expenses") if changed else ():
        held[part] = tomllib.loads(new)[part]
        needed.append((1, as_basis(old, **held)))
    needed += [(1, as_basis(new))] * (changed or kind == "curve")
    options = {"by": "product", "keep_policies": False}
    times = best(
        {
            "movement": partial(tetens.movement, *books, as_basis(old), as_basis(new), **options),
            "values": lambda: [tetens.value(books[k], on, **options) for k, on in needed],
            "one": partial(tetens.value, books[0], needed[0][1], **options),
        },
        turns,
    )
    whole, one = (times["movement"] / times[name] for name in ("values", "one"))
    return f"{whole:.2f} × its {len(needed)} valuations, {one:.1f} × the opening one"


def time_stresses(
    book: Path, kind: str, stresses: Mapping[str, str], turns: int
) -> dict[str, float]:
    """What each scenario adds to a run, over the run without it."""
    text, value = (
        basis_text(kind, "2026-12-31"),
        partial(tetens.value, book, by="product", keep_policies=False),
    )
    runs = {"": partial(value, as_basis(text))}
    for name, keys in stresses.items():
        runs[name] = partial(value, as_basis(f"{text}[scenarios.one]\n{keys}"), scenarios=True)
    if stresses is STRESSES:
        runs[_TOGETHER] = partial(value, as_basis(text + EVERY_STRESS), scenarios=True)
    times = best(runs, turns)
    alone = times.pop("")
    return {
        name: (spent / alone - 1) / (len(stresses) if name == _TOGETHER else 1)
        for name, spent in times.items()
    }


def time_plain(books: tuple[Path, Path], turns: int) -> Iterator[str]:
    """The quickest book to value, in whole years, leaves the least room for anything else."""
    for path, years in zip(books, (0, 0.75), strict=True):
        rows = pl.read_parquet(path).drop("premium_frequency", "claim_timing")
        rows.with_columns((pl.col("duration") + years + 1e-9).floor()).write_parquet(path)
    on = partial(tetens.Basis, interest=0.04, mortality=DATA / "male.csv")
    old, new = on(valuation_date="2026-12-31"), on(valuation_date="2027-12-31")
    stressed = on(scenarios={"lower": {"interest_shift": -0.01}})
    value = partial(tetens.value, by="product", keep_policies=False)
    runs = {
        "value": partial(value, books[0], old),
        "movement": partial(tetens.movement, *books, old, new, by="product", keep_policies=False),
        "scenario": partial(value, books[0], stressed, scenarios=True),
    }
    times = best(runs, turns)
    yield f"movement: {times['movement'] / times['value'] / 3:.2f} × its 3 valuations"
    yield f"interest: {times['scenario'] / times['value'] - 1:.2f} × a valuation"


def peaks(books: tuple[Path, Path], folder: Path) -> dict[str, int]:
    old, new = folder / "old.toml", folder / "new.toml"
    old.write_text(basis_text("flat", "2026-12-31") + EVERY_STRESS, encoding="utf-8")
    new.write_text(basis_text("flat", "2027-03-31", 0.01), encoding="utf-8")
    commands = {
        "movement --out": [
            "movement",
            *books,
            "--opening-basis",
            old,
            "--basis",
            new,
            "--out",
            folder / "o.parquet",
        ],
        "value --scenarios": ["value", books[0], "--basis", old, "--scenarios", folder / "s.csv"],
    }
    return {
        name: processes.peak_bytes(processes.tetens(*words, "--by", "product"))
        for name, words in commands.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[job for job in ROWS if job != "memory"])
    parser.add_argument("--rows", type=int, help="in place of each job's own number")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--ids", nargs="+", choices=IDS, default=IDS[1:])
    args = parser.parse_args()
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for job in args.jobs:
            for ids in args.ids if job in ("movement", "memory") else ["text"]:
                books = write_books(folder, args.rows or ROWS[job], ids)
                for line in results(job, books, folder, args.turns):
                    print(f"{job}, {ids} ids, {line}", flush=True)


def results(job: str, books: tuple[Path, Path], folder: Path, turns: int) -> Iterator[str]:
    if job == "memory":
        yield from (f"{name}: {x / 2**20:,.0f} MiB" for name, x in peaks(books, folder).items())
    elif job == "plain":
        yield from time_plain(books, turns)
    elif job in ("movement", "curve"):
        kind = "curve" if job == "curve" else "flat"
        for changed, words in ((False, "same basis"), (True, "four parts change")):
            yield f"{words}: {time_movement(books, kind, changed, turns)}"
    else:
        stresses = STRESSES if job == "stresses" else SLOW_STRESSES
        for name, cost in time_stresses(books[0], "curve", stresses, turns).items():
            yield f"{name}: {cost:.2f} × a valuation"


if __name__ == "__main__":
    main()
