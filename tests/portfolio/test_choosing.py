"""The one chooser, against trying every entry in turn, and its cost."""

import math
import random
import sys

import polars as pl
import pytest

import tetens
from tetens.basis.conditions import Condition
from tetens.portfolio.intake.choosing import choose

CELLS = {"a": ["x", "y", "z", None], "b": [k / 2 for k in range(13)], "c": list(range(7))}


def drawn(rng):
    def spans():
        return tuple(tuple(sorted(rng.choices(range(7), k=2))) for _ in range(rng.randint(1, 3)))

    conditions = [
        Condition("a", tuple(rng.sample("xyz", rng.randint(1, 2))), ()),
        Condition("b", (), spans()),
        Condition("c", (), (*spans(), (5, math.inf))[rng.randint(0, 2) :] or spans()),
    ]
    return tuple(rng.sample(conditions, rng.randint(1, 3)))


def fits(when, row):
    return all(
        row[c.column] in c.texts or any(low <= row[c.column] <= high for low, high in c.ranges)
        for c in when
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_first_entry_that_fits_is_chosen(seed):
    rng = random.Random(seed)
    whens = [drawn(rng) for _ in range(rng.randint(1, 12))]
    frame = pl.DataFrame({name: rng.choices(cells, k=300) for name, cells in CELLS.items()})
    codes, chosen = choose(whens, frame.to_dict(), (), lambda _, value: [value])
    slow = [
        next((k for k, when in enumerate(whens) if fits(when, row)), -math.inf)
        for row in frame.to_dicts()
    ]
    assert [chosen[code] for code in codes] == slow


def basis_of(whens):
    return tetens.Basis(
        interest=0, mortality=[{"when": when, "law": "constant_force", "mu": 0.1} for when in whens]
    )


def test_only_an_entry_that_is_wholly_covered_is_refused():
    ends, middle = {"b": [{"min": 0, "max": 2}, {"min": 4, "max": 6}]}, {"min": 1, "max": 5}
    basis_of([ends, {"b": middle}, {"a": "x"}, {"a": ["x", "y"]}, {"b": 7, "a": "z"}, {"b": 7}])
    for later in ({"b": {"min": 4.5, "max": 6}, "a": "x"}, {"b": "1.5"}, {"a": " Y", "c": 1}):
        with pytest.raises(tetens.InputError, match=r"mortality\[3\] can never be used"):
            basis_of([ends, {"a": ["x", "y"]}, later])


def calls(entries):
    """Python's calls in reading a basis and choosing among it. Unlike seconds, they never vary."""
    whens = [{"scheme": f"S{k // 4}", "band": {"min": k, "max": k + 0.5}} for k in range(entries)]
    frame = pl.DataFrame({"scheme": [w["scheme"] for w in whens], "band": range(entries)})
    count = 0

    def tick(*_):
        nonlocal count
        count += 1

    sys.setprofile(tick)
    try:
        lives = basis_of(whens)._resolved.valuation.mortality
        codes, chosen = choose([x.when for x in lives], frame.to_dict(), (), lambda _, x: [x])
    finally:
        sys.setprofile(None)
    assert [chosen[code] for code in codes] == list(range(entries))
    return count


def test_ten_times_the_entries_take_ten_times_the_work():
    calls(300)  # loads what is needed
    assert calls(3000) < 12 * calls(300)
