"""Reading a basis, and refusing a bad one by the key at fault."""

import copy
import datetime
import math
import re
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import tetens

ROOT = Path(__file__).parents[2]
LAWS = [
    {"law": "constant_force", "mu": 0.02},
    {"law": "piecewise_force", "ages": [0, 50], "mu": [0.01, 0.1]},
    {"law": "de_moivre", "omega": 100, "alpha": 2},
    {"law": "gompertz", "b": 1e-5, "c": 1.1},
    {"law": "makeham", "a": 1e-4, "b": 1e-5, "c": 1.1},
    {"law": "weibull", "k": 1e-5, "n": 2},
    {"law": "lognormal", "mu": 4.3, "sigma": 0.2},
    {"law": "mixture", "components": [{"weight": 1, "law": "constant_force", "mu": 0.02}]},
]
LEGS = [
    {"on": "death", "amount": 1, "slope": 0, "growth_force": 0, "schedule": [1]},
    {"on": "death", "start": 1, "end": "end", "mortgage_rate": 0.05, "mortgage_frequency": 4},
    {"on": "survival", "of": "premiums_paid", "interest": 0.01},
]
COST = {"per_policy": 1, "of_sum_assured": 0.001}
TABLES = [
    {"qx": [0.1, 0.2], "first_age": 5, "close": True, "fractional": "udd"},
    {"lx": [10, 5, 0], "improvement": {"rate": 0.01, "base_year": 2012}},
    {"table": "sult"},
]
EVERY_KEY = {
    "valuation_date": datetime.date(2026, 12, 31),
    "age_basis": "exact",
    "interest": {"nominal_rate": 0.04, "frequency": 12},
    "mortality": [{"when": {"k": k}, **entry} for k, entry in enumerate(LAWS + TABLES)],
    "expenses": {
        "first_year": {**COST, "of_premium": 0.4},
        "renewal": {**COST, "of_premium": 0.05, "inflation": 0.02},
        "claim": dict(COST),
    },
    "pricing": {"interest": {"spot": [0.01, 0.02]}},
    "products": {"own": {"legs": LEGS, "term": "required"}},
    "columns": {"issue_age": "entry"},
    "codes": {"product": {"T": "term"}},
    "input": {"decimal": "comma"},
}
SOUND = '[interest]\nrate = 0.04\n\n[mortality]\ntable = "sult"\n'


def places(settings, path=()):
    items = settings.items() if isinstance(settings, dict) else enumerate(settings)
    for key, value in items:
        yield (*path, key), value
        if isinstance(value, dict | list) and key != "when":
            yield from places(value, (*path, key))


def changed(path, value):
    top = inner = copy.deepcopy(EVERY_KEY)
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return top


def refusal(**keys):
    with pytest.raises(tetens.InputError) as caught:
        tetens.Basis(**keys)
    return str(caught.value)


def test_every_key_refuses_a_value_of_the_wrong_kind():
    tetens.Basis(**EVERY_KEY)
    for path, sound in places(EVERY_KEY):
        name = next(key for key in reversed(path) if isinstance(key, str))
        wrong = [math.nan, math.inf, [[]], datetime.time(), 10**400]
        wrong += [] if isinstance(sound, bool) else [True]
        wrong += [] if path[0] in ("columns", "codes", "input") else ["nonsense"]
        for value in wrong:
            assert name in refusal(**changed(path, value)), (path, value)


def test_every_section_refuses_an_unknown_key():
    for path, sound in places(EVERY_KEY):
        if isinstance(sound, dict) and path[0] not in ("columns", "codes") and "when" not in path:
            assert "stray" in refusal(**changed((*path, "stray"), 1)), path


def entry(**keys):
    return {"mortality": keys}


def product(*legs, name="own"):
    return {"products": {name: {"legs": list(legs)}}}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"interest": {"rat": 0.04}}, "interest.rat is not a key here; did you mean 'rate'"),
        ({"interest": {"rate": 0.04, "force": 0.04}}, "has rate and force, but needs exactly one"),
        ({"interest": {"rate": -1}}, "interest.rate = -1 is out of range"),
        ({"interest": {"rate": "4%"}}, "without quotes or %"),
        ({"interest": {"discount_rate": 1}}, "discount_rate = 1 gives a year's rate outside"),
        ({"interest": {"discount_factor": 0}}, "it must be above 0"),
        ({"interest": {"nominal_rate": 0.04}}, "interest.frequency is missing"),
        ({"interest": {"spot": []}}, "must be a list of 1 to 300"),
        ({"interest": {"spot": [-1, -1]}}, "gives a year's rate outside"),
        ({"interest": {"forward": [0.01, -2]}}, "gives a year's rate outside"),
        ({"interest": {"file": "absent.csv"}}, "names no file"),
        ({"interest": None}, "has no interest"),
        ({"mortality": None}, "has no mortality"),
        ({"mortality": []}, "is empty"),
        ({"mortality": [{"table": "sult"}, {"table": "ilt"}]}, "mortality[2] can never be used"),
        (entry(b=1e-5, c=1.1), "needs exactly one of table, qx, lx, law"),
        (entry(tabel="sult"), "did you mean 'table'"),
        (entry(law="makham"), "did you mean 'makeham'"),
        (entry(law="makeham", b=1e-5, c=1.1), "mortality.a is missing"),
        (entry(law="constant_force", mu=-0.1), "mu = -0.1 is out of range"),
        (entry(law="weibull", k=1, n=-1), "above -1"),
        (entry(law="piecewise_force", ages=[5], mu=[0.1]), "must start at 0"),
        (entry(law="mixture", components=[{"weight": 0.5, "law": "sult"}]), "add up to 0.5"),
        (entry(qx=[0.1, 1.2]), "1.2"),
        (entry(qx=[0.1, -0.1]), "-0.1"),
        (entry(lx=[10, 11]), "11"),
        (entry(table="sult", when={"age": {"min": 5, "max": 4}}), "max = 4 is out of range"),
        (entry(table="sult", when={"age": []}), "must be text, a number"),
        (entry(table="sult", improvement={"rate": 0.01, "base_year": 2012}), "add fractional"),
        (entry(**TABLES[1]), "needs a line such as valuation_date"),
        ({"expenses": {"claim": {"per_policy": -1}}}, "claim.per_policy = -1 is out of range"),
        ({"expenses": {"claim": {"of_premium": 0.1}}}, "claim.of_premium is not a key"),
        ({"valuation_date": "31/12/2026"}, "write it as 2026-12-31"),
        (product({"on": "death"}, name="Whole Life"), "has the name of 'whole_life'"),
        (product({"on": "premium"}), "with a benefit"),
        (product(*[{"on": "death"}] * 17), "1 to 16 legs"),
        (product({"on": "death", "start": 5, "end": 4}), "is before the leg's start"),
        (product({"on": "death", "interest": 0.1}), "is only for premiums_paid"),
        (product({"on": "death", "schedule": [1, -1]}), "negative amount"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_settings(keys, said):
    assert said in refusal(**{"interest": 0.04, "mortality": "sult", **keys})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[intrest]\nrate = 0.04", "did you mean 'interest'"),
        (SOUND + "[bonus]\nrates = [0.1]", "bonus is not a key"),
        ("[interest]\nrate = 4%", "rate = 4%"),
        ("[interest]\nrate = 0,04", "rate = 0,04"),
        (SOUND.replace('"sult"', "“sult”"), "straight quotes"),
        (SOUND.replace("sult", r"c:\my\male.csv"), "write paths with /"),
        (SOUND + 'table = "ilt"', 'table = "ilt"; write each setting once'),
        ('["a line b"]\n["a line b"]\n', "not valid TOML"),
        (SOUND.replace("0.04", "9" * 5000), "not valid TOML"),
    ],
    ids=range(9),
)
def test_bad_files(tmp_path, text, said):
    (tmp_path / "basis.toml").write_text(text, encoding="utf-8")
    with pytest.raises(tetens.InputError, match=rf"basis\.toml: .*{re.escape(said)}"):
        tetens.Basis.read(tmp_path / "basis.toml")


def test_a_file_in_two_encodings(tmp_path):
    (tmp_path / "basis.toml").write_bytes(f"# Zürich\n{SOUND}".encode() + "# für".encode("cp1252"))
    with pytest.raises(tetens.InputError, match="line 7 is not in UTF-8"):
        tetens.Basis.read(tmp_path / "basis.toml")


@pytest.mark.parametrize("name", ["absent.toml", ""])
def test_a_path_that_is_not_a_file(tmp_path, name):
    with pytest.raises(tetens.InputError, match=re.escape(str(tmp_path / name))):
        tetens.Basis.read(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, three, encoding):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "q.csv").write_text("age,qx\n40,0.25\n41,1\n")
    text = "# Sterbetafel für Männer\n" + SOUND.replace('"sult"', r"'tables\q.csv'")
    (tmp_path / "basis.toml").write_text(text, encoding=encoding, newline="\r\n")
    got = tetens.value(three()[1], tmp_path / "basis.toml").policies["epv_benefits"].item()
    assert got == approx(2000 * (0.25 / 1.04 + 0.75 / 1.04**2))


@pytest.mark.parametrize(
    "interest",
    [
        0.25,
        {"force": math.log(1.25)},
        {"discount_rate": 0.2},
        {"discount_factor": 0.8},
        {"nominal_rate": 2 * (1.25**0.5 - 1), "frequency": 2},
        {"spot": [0.1, 0.25]},
        {"forward": [0.5625, 0, 9]},
    ],
    ids=str,
)
def test_every_form_of_interest(one, interest):
    basis = {"interest": interest, "mortality": {"qx": [0.0] * 50}}
    assert one(basis, product="endowment", term=2)["epv_benefits"] == approx(0.64, rel=1e-12)


def test_a_table_in_a_frame(one):
    table = pl.DataFrame({"age": [40, 41], "qx": [0.25, 1]})
    assert one({"interest": 0, "mortality": table})["premium_annuity"] == approx(1.75)


@pytest.mark.parametrize(
    "keys",
    [
        {"interest": 5},
        {"interest": {"spot": [4, 5]}},
        {"expenses": {"renewal": {"of_premium": 5}}},
        {"expenses": {"renewal": {"inflation": 5}}},
    ],
    ids=str,
)
def test_a_percentage_is_warned_of(three, keys):
    basis = tetens.Basis(**{"interest": 0.04, "mortality": "sult", **keys})
    with pytest.warns(tetens.ValuationWarning, match=r"for 5%, write 0\.05"):
        tetens.value(three(premium_term=[0, 0, 0]), basis)


def test_the_default_names_itself(three):
    assert "textbook default" in tetens.value(three()).basis.name


@pytest.mark.parametrize("page", ["basis.md", "products.md"])
def test_the_manuals_examples_load(page, tmp_path):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    toml, *_ = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)  # test_docs.py loads the rest
    path = tmp_path / "basis.toml"
    path.write_text(toml.replace('"data/', f'"{ROOT.as_posix()}/data/'), encoding="utf-8")
    assert ("Interest", "4% a year") in tetens.Basis.read(path).describe()
