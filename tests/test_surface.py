"""Later releases keep the public surface, and open the files that earlier ones stored.

`fixtures/surface.json` lists the surface. Adding to the surface passes; removing or changing a part
of it, or adding a required argument, fails. Before a release, pin the additions with

    python tests/test_surface.py

Each folder of `fixtures` holds one release's files, and is never edited. That command also writes
`results.parquet` and `figures.json` in a new folder, which needs the input files only.
"""

import argparse
import contextlib
import inspect
import json
import re
import tomllib
import warnings
from collections import defaultdict
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

import tetens
from tetens.cli import build_parser
from tetens.io.settings import Section
from tetens.portfolio.columns.schema import COLUMNS

FIXTURES = Path(__file__).parent / "fixtures"
DATA = Path(__file__).parents[1] / "data"
SURFACE = FIXTURES / "surface.json"
RELEASES = sorted(path.parent for path in FIXTURES.glob("*/basis.toml"))
REQUIRES, TABLE = "required by ", "table "

each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def signature(name, function):
    """`x@0` is the first positional argument, and `x=1` has that default."""
    facts, required = [], []
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            facts.append("*" if p.kind == p.VAR_POSITIONAL else "**")
        elif p.name != "self":
            facts += [] if p.kind == p.POSITIONAL_ONLY else [p.name]
            facts += [] if p.kind == p.KEYWORD_ONLY else [f"{p.name}@{place}"]
            if p.default is p.empty:
                required.append(p.name)
            else:
                facts.append(f"{p.name}={p.default!r}")
    yield name, facts
    yield REQUIRES + name, required


def python_names():
    """The classes that runs return have attributes and methods, but no public constructor."""
    for module in (tetens, tetens.approximations, tetens.collective):
        yield module.__name__, module.__all__
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing) or name in ("Basis", "Policy", "Life", "Compound"):
                yield from signature(path, thing)
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                yield path, [base.__name__ for base in thing.__mro__[1:]]


def commands():
    [choices] = (a.choices for a in build_parser()._actions if isinstance(a.choices, dict))
    for name, parser in choices.items():
        facts, required = [], []
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"@{positional.index(action)}"]:
                facts.append(f"{flag} takes {1 if action.nargs is None else action.nargs}")
                facts += [f"{flag} {choice}" for choice in action.choices or ()]
                facts += [f"{flag} repeats"] * isinstance(action, argparse._AppendAction)
                if action.default not in (None, False, [], (), argparse.SUPPRESS):
                    facts.append(f"{flag}={action.default}")
                required += [flag] * action.required
        yield f"tetens {name}", facts
        yield f"{REQUIRES}tetens {name}", required


def basis_keys():
    """The keys and choices that each section allows, as seen while the stored bases are read."""
    found = defaultdict(set)
    only, choice = Section.only, Section.choice

    def note(section, facts):
        path = re.sub(r"\[\d+\]", "", section.path)
        if "." in path and path.startswith(("scenarios", "products", "models", "decrements")):
            path = re.sub(r"\.[^.]+", ".NAME", path, count=1)
        found[f"{Path(section.where).name} [{path}]"].update(facts)

    def noting_only(section, *known):
        note(section, known)
        return only(section, *known)

    def noting_choice(section, key, known, *default):
        note(section, (f"{key}={name}" for name in known))
        return choice(section, key, known, *default)

    with mock.patch.multiple(Section, only=noting_only, choice=noting_choice):
        for folder in RELEASES:
            tetens.Basis.read(folder / "basis.toml")
    return [(name, sorted(keys)) for name, keys in sorted(found.items())]


def policy_columns():
    for name, column in COLUMNS.items():
        facts = [column.kind, f"default={column.default}", *column.aliases.split()]
        yield f"column {name}", [*facts, *(f"={code}" for code in column.codes)]


def results():
    """The attributes and methods of each kind of object, and the columns of every table."""
    row = {"product": "term", "issue_age": 40, "term": 5, "sum_assured": 1000}
    book = pl.DataFrame([row | {"policy_id": "A", "count": 500}])
    basis = tetens.Basis(
        interest=0.04,
        mortality="sult",
        scenarios={"heavy": {"mortality_multiple": 1.1, "probability": 0.1}},
    )
    census, policy = DATA / "experience_census.csv", tetens.Policy(**row)
    extra = ["fpt_reserve", "paid_up_sum_assured"]
    objects = {
        "Basis": basis,
        "Policy": policy,
        "Life": tetens.Life(40),
        "Compound": tetens.collective.Compound(1, [1, 2], [0.5, 0.5]),
        "value()": tetens.value(book, extra=extra, zillmer=0.03, cashflows=True, rejects=True),
        "risk()": tetens.risk(book, basis, fund=1, simulations=100),
        "profit()": tetens.profit(book, basis, target_margin=0.1, gains=True, vectors=True),
        "pension()": tetens.pension(RELEASES[0] / "members.csv", RELEASES[0] / "basis.toml"),
        "experience()": tetens.experience(
            census, DATA / "basis.toml", event="death", end="2025-12-31", fit="gompertz"
        ),
        "project_mortality()": tetens.project_mortality(
            DATA / "projection_deaths.csv", model="cbd"
        ),
    }
    tables = {
        "value(cashflow_period='month')": tetens.value(
            book, cashflows=True, cashflow_period="month"
        ).cashflows,
        "Policy.reserves()": policy.reserves(),
        "Policy.cashflows()": policy.cashflows(),
        "Policy.loss_distribution()": policy.loss_distribution(),
        "Policy.transition_probabilities()": policy.transition_probabilities(),
        "life_table()": tetens.life_table(),
        "decrement_table()": tetens.decrement_table({"death": [0.01]}),
        "Compound.percentiles()": objects["Compound"].percentiles(),
        "death_claims()": tetens.collective.death_claims(book),
        "experience().transitions": tetens.experience(DATA / "experience_states.csv").transitions,
        "project_mortality().rates()": objects["project_mortality()"].rates(),
    }
    for name, thing in objects.items():
        yield f"attributes of {name}", public(thing)
        for attribute in public(thing):
            try:
                member = getattr(thing, attribute)
            except tetens.InputError:  # a table that this kind of run does not have
                continue
            if inspect.ismethod(member):
                yield from signature(f"{name}.{attribute}", member)
            elif isinstance(member, pl.DataFrame):
                tables.setdefault(f"{name}.{attribute}", member)
    for name, table in tables.items():
        yield (
            TABLE + name,
            [f"{column}:{kind.base_type()}" for column, kind in table.schema.items()],
        )


def surface():
    return dict([*python_names(), *commands(), *basis_keys(), *policy_columns(), *results()])


def breaks(stored, now):
    """What a program written against `stored` could no longer rely on."""
    found = []
    for name, facts in stored.items():
        present = now.get(name, [])
        if name.startswith(REQUIRES):
            found += [f"{fact} is now {name}" for fact in present if fact not in facts]
        elif lost := [fact for fact in facts if fact not in present]:
            found.append(f"{name} has lost {', '.join(lost)}")
        elif name.startswith(TABLE) and [fact for fact in present if fact in facts] != facts:
            found.append(f"{name} has its columns in another order")
    return found


def valued(folder, **options):
    return tetens.value(folder / "policies.csv", folder / "basis.toml", **options)


def figures(folder):
    """What the sections give that a valuation does not use. The first five rows have no states."""
    basis = tetens.Basis.read(folder / "basis.toml")
    book = pl.read_csv(folder / "policies.csv", infer_schema=False).head(5)
    tables = {
        "scenarios": tetens.risk(book, basis).scenarios,
        "profit": tetens.profit(book, basis, gains=True).summary,
        "pension": tetens.pension(folder / "members.csv", basis).summary,
    }
    return {name: table.to_dict(as_series=False) for name, table in tables.items()}


def fields(value, path=""):
    if isinstance(value, list):
        return {field for item in value for field in fields(item, path)}
    inner = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(fields(item, f"{path}/{key}") for key, item in inner))


def assert_same(stored, now):
    for name, cells in stored.items():
        expected = [
            pytest.approx(x, rel=1e-8, abs=1e-6) if isinstance(x, float) else x for x in cells
        ]
        assert list(now[name]) == expected, name


def test_the_surface_is_kept():
    assert breaks(json.loads(SURFACE.read_text(encoding="utf-8")), surface()) == []


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
    ],
)
def test_only_optional_additions_keep_a_signature(later, kept):
    stored = dict(signature("f", lambda a, b=1, *, c=2: 0))
    assert (breaks(stored, dict(signature("f", later))) == []) == kept


@pytest.mark.parametrize(("later", "kept"), [("axb", True), ("a", False), ("ba", False)])
def test_a_table_may_only_gain_columns(later, kept):
    assert (breaks({TABLE: list("ab")}, {TABLE: list(later)}) == []) == kept


def test_the_stored_bases_use_every_section():
    texts = ((folder / "basis.toml").read_text(encoding="utf-8") for folder in RELEASES)
    used = {section for text in texts for section in tomllib.loads(text)}
    assert used == set(inspect.signature(tetens.Basis).parameters)


@each_release
def test_a_stored_basis_and_fitted_model_give_the_same_figures(folder):
    now = figures(folder)
    for name, table in json.loads((folder / "figures.json").read_text(encoding="utf-8")).items():
        assert_same(table, now[name])


@each_release
def test_a_stored_result_opens_whole_and_gives_the_same_figures(folder):
    stored = pl.read_parquet(folder / "results.parquet")
    again = tetens.value(folder / "results.parquet", folder / "basis.toml")
    for result in (valued(folder), again):
        assert result.policies.select(stored.columns).schema == stored.schema
        assert_same(stored.to_dict(as_series=False), result.policies)


@each_release
def test_a_stored_run_record_keeps_its_layout(folder):
    stored = json.loads(pl.read_parquet_metadata(folder / "results.parquet")["tetens"])
    now = valued(folder).record
    assert fields(stored) - fields(now) == set()
    assert stored["format_version"] == now["format_version"]
    assert stored["rows"].items() <= now["rows"].items()


def write(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tetens.ValuationWarning)
    if SURFACE.exists():
        for line in breaks(json.loads(SURFACE.read_text(encoding="utf-8")), surface()):
            print("Breaks programs:", line)
    write(SURFACE, surface())
    for release in RELEASES:
        with contextlib.chdir(release):  # so that the record holds no path of this checkout
            if not Path("results.parquet").exists():
                valued(Path(), out="results.parquet")
            if not Path("figures.json").exists():
                write(Path("figures.json"), figures(Path()))
