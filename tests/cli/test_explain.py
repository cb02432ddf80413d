"""`tetens explain` and `tetens table`."""

import re
from pathlib import Path

import polars as pl
import pytest

import reference
from tetens.cli import main

DATA = Path(__file__).parents[2] / "data"
HEADER = "policy_id,product,issue_age,sum_assured,duration,term,premium\n"
BOOK = HEADER + (
    "007,endowment,40,100000,3.5,20,3000\n"
    "7,term,forty,1000,0,10,\n"
    "A,whole_life,50,20000,10,,\n"
    "A,annuity,65,5000,2,,0\n"
    "ended,term,40,1000,12,10,\n"
    "future,term,40,1000,-1,10,\n"
)


@pytest.fixture
def run(capsys):
    def call(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def book(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK, encoding="utf-8")
    return tmp_path / "book.csv"


def figures(text, section, label):
    """The numbers on a section's lines that start with a pattern."""
    lines = re.findall(rf"^(?:{label})  (.*)$", text.split(section)[1].split("\n\n")[0], re.M)
    return [[float(x.replace(",", "")) for x in line.split()] for line in lines]


@pytest.mark.parametrize("place", [1, 3, 4])
def test_years_add_up_to_the_batch_figure(run, book, place):
    status, out, _ = run("explain", book, "--row", place)
    names, cells = HEADER.strip().split(","), BOOK.splitlines()[place].split(",")
    expected = reference.value(dict(zip(names, cells, strict=True)), None)
    total, batch = figures(out, "Present values", "Total|Result")
    years = [line[-1] for line in figures(out, "Present values", r"\d+|later")]
    assert status == 0
    assert total == batch
    assert total[-1] == round(expected["loss_mean"], 2)
    assert sum(years) == pytest.approx(total[-1], abs=0.005 * (len(years) + 1))
    total, batch = figures(out, "\nReserves\n", "Total|Result")
    assert total[-1] == pytest.approx(expected["loss_variance"], rel=1e-9)
    assert batch[0] == round(expected["net_reserve"], 2)


def test_shows_how_the_row_was_read(run, tmp_path):
    path = tmp_path / "dated.csv"
    path.write_text(
        "Ref,Gender,plan,dob,issue_date,face,count\nX\x1b1,F,WL,1980-03-01,2020-06-30,5000,\n",
        encoding="utf-8",
    )
    flags = ["--basis", DATA / "basis.toml", "--column", "policy_id=Ref", "--set", "age_rating=2"]
    status, out, _ = run("explain", path, "--row", 1, *flags)
    assert status == 0
    assert "\x1b" not in out
    for line in (
        "product whole_life column plan, which has 'WL'",
        "issue_age 40 from birth_date and issue_date, last birthday",
        "from issue_date to the valuation date, 2026-12-31",
        "count 1 default, as column count is empty",
        "age_rating 2 --set or [defaults]",
        "Table female.csv, udd, when sex is F",
        "Table age 42 at issue, 48.50268817 at the valuation",
    ):
        assert line in " ".join(out.split())


def test_ids_are_text_and_other_bad_rows_do_not_matter(run, book):
    status, out, _ = run("explain", book, "--policy", "007")
    assert status == 0
    assert "row 1 (line 2)" in out
    assert run("explain", book, "--policy", "A", "--row", 4)[0] == 0


@pytest.mark.parametrize("dtype", [pl.Int64, pl.Float64, pl.String])
def test_finds_an_id_far_into_a_file(run, tmp_path, dtype):
    ids = pl.int_range(1_200_000, eager=True)
    frame = pl.DataFrame({"policy_id": ids.cast(dtype), "sum_assured": ids})
    frame.write_parquet(tmp_path / "big.parquet", row_group_size=100_000)
    flags = ["--set", "product=whole_life", "--set", "issue_age=40"]
    status, out, _ = run("explain", tmp_path / "big.parquet", "--policy", 1_150_000, *flags)
    assert status == 0
    assert "row 1150001" in out
    assert re.search(r"sum_assured +1150000 ", out)


@pytest.mark.parametrize(("label", "why"), [("ended", "ended at time 10"), ("future", "not yet")])
def test_a_row_not_in_force(run, book, label, why):
    status, out, _ = run("explain", book, "--policy", label)
    assert status == 0
    assert why in out
    assert "Present values" not in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--policy ID or --row N"),
        (["--policy", "A"], "2 rows have policy_id 'A' (rows 3, 4)"),
        (["--policy", "B"], "no row has policy_id 'B'"),
        (["--policy", "A", "--row", "1"], "row 1 has policy_id '007'"),
        (["--row", "7"], "has 6 rows"),
        (["--policy", "7"], "row 2 (line 3), policy_id '7': issue_age = 'forty'"),
        (["--policy", "7", "--column", "policy_id="], "has no policy_id column"),
    ],
)
def test_refusals(run, book, flags, message):
    status, out, err = run("explain", book, *flags)
    assert (status, out) == (2, "")
    assert message in err


def test_table_prints_the_published_figures(run):
    status, out, _ = run("table", "--set", "issue_age=20")
    assert status == 0
    assert re.search(r"^60 +0\.003398\d\d +96,634\.1\d ", out, re.M)


def test_table_writes_the_chosen_rates(run, tmp_path):
    flags = ["table", "--basis", DATA / "basis.toml"]
    assert run(*flags, "--set", "sex=F", "--out", tmp_path / "t.csv")[0] == 0
    written, source = pl.read_csv(tmp_path / "t.csv"), pl.read_csv(DATA / "female.csv")
    assert written["age", "qx"].rows() == source["age", "qx"].rows()
    status, _, err = run(*flags)
    assert status == 2
    assert "--set sex=" in err


def test_two_lives_are_explained_by_state(run, tmp_path):
    path = tmp_path / "couples.csv"
    path.write_text(
        "product,issue_age,second_age,joint_type,sum_assured,duration,term,premium,state\n"
        "endowment,60,55,last_survivor,100000,2.5,10,8000,\n"
        "endowment,60,55,joint,100000,2.5,10,8000,first_only\n",
        encoding="utf-8",
    )
    status, out, _ = run("explain", path, "--row", 1)
    assert status == 0
    assert "second_only" in out
    for section in ("Present values", "Reserves"):
        total, batch = re.findall(r"(?m)^\s*(?:Total|Result) .* (\S+)$", out.split(section)[1])[:2]
        assert total == batch
    assert "is in the state 'first_only'" in run("explain", path, "--row", 2)[1]


def test_a_second_age_from_dates_names_its_source(run, tmp_path):
    path, basis = tmp_path / "couple.csv", tmp_path / "basis.toml"
    path.write_text(
        "product,birth_date,second_birth_date,issue_date,joint_type,sum_assured,term\n"
        "endowment,1960-03-01,1958-07-09,2021-04-01,last_survivor,100000,10\n",
        encoding="utf-8",
    )
    basis.write_text(
        'valuation_date = 2026-12-31\nage_basis = "last_birthday"\n'
        '[interest]\nrate = 0.05\n[mortality]\ntable = "sult"\n',
        encoding="utf-8",
    )
    out = run("explain", path, "--basis", basis, "--row", 1)[1]
    assert re.search(r"second_age +62 +from second_birth_date and issue_date", out)
