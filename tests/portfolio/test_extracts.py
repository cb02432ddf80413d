"""An extract as an office holds it: end dates, instalments, and rows that are not wanted."""

import datetime

import polars as pl
import pytest

import tetens
from tetens.cli import main
from tetens.io.books import limits
from tetens.portfolio.columns.schema import AMOUNTS

KEYS = {"interest": 0.04, "mortality": "sult"}
DATED = tetens.Basis(**KEYS, valuation_date="2026-12-31")
ISSUED = ["2020-01-31", "2022-06-30", "2025-12-31"]
ENDS = ["2030-01-31", "2042-12-30", "2040-12-31"]
TERMS = [10, 20.5, 15]


def amounts(book, basis=DATED, **options):
    return tetens.value(book, basis, **options).policies[list(AMOUNTS)].rows()


def said(book, basis=DATED, **options):
    return "\n".join(tetens.value(book, basis, **options).warnings)


def test_end_dates_are_terms(three):
    stops = ["2025-01-31", None, "2025-12-31"]
    dated = three(term=None, issue_date=ISSUED, maturity_date=ENDS, premium_end_date=stops)
    plain = three(term=TERMS, issue_date=ISSUED, premium_term=[5, None, 0])
    assert amounts(dated) == amounts(plain)
    assert "looks like" not in said(dated)
    options = {"by": "term", "zillmer": 0.02}
    assert tetens.value(dated, DATED, **options).summary.equals(
        tetens.value(plain, DATED, **options).summary
    )


def test_a_maturity_date_ends_the_deferral_and_the_term(three):
    dated = three(term=None, issue_date=ISSUED, maturity_date=ENDS, deferral=2)
    assert amounts(dated) == amounts(three(term=[8, 18.5, 13], issue_date=ISSUED, deferral=2))


def test_a_contract_for_life_needs_no_sound_maturity_date(three):
    book = three(term=None, product=["whole_life", "whole_life", "annuity"], issue_date=ISSUED)
    ends = pl.Series("maturity_date", ["9999-12-31", "life", None])
    assert amounts(book.with_columns(ends)) == amounts(book)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("term", "maturity_date"),
        ("premium_term", "premium_end_date"),
        ("premium", "instalment_premium"),
    ],
)
def test_the_older_column_wins_and_the_newer_passes_through(three, old, new):
    book = three(issue_date=ISSUED, **{old: [5, 6, 7]})
    both = book.with_columns(pl.Series(new, ["01/02/03", "x", "1,250"]))
    result = tetens.value(both, DATED, by=new)
    assert result.policies[list(AMOUNTS)].rows() == amounts(book)
    assert result.policies[new].equals(both[new])
    assert set(result.summary[new][:-1]) == set(both[new])
    assert (
        result.warnings == tetens.value(book.with_columns(other=both[new]), DATED, "other").warnings
    )


def test_a_column_that_is_named_fills_the_older_ones_empty_cells(three):
    book = three(term=[9, None, None], issue_date=ISSUED, ends=ENDS)
    expected = amounts(three(term=[9, *TERMS[1:]], issue_date=ISSUED))
    assert amounts(book, columns={"maturity_date": "ends"}) == expected
    with pytest.raises(tetens.InputError, match='or give --column maturity_date="Maturity Date"'):
        amounts(book.rename({"ends": "Maturity Date"}))


def test_an_end_date_that_cannot_be_used_is_warned_of(three):
    book = three(term=None, product="whole_life", maturity_date=ENDS)
    assert "it is counted from issue_date" in said(book)
    assert "term has a default" in said(book, defaults={"term": 5})
    with pytest.raises(tetens.InputError, match="maturity_date is counted from issue_date"):
        amounts(book, columns={"maturity_date": "maturity_date"})


def test_an_instalment_is_one_payment(three):
    often = {"premium_frequency": ["monthly", "Q", "monthly"], "premium_term": [None, None, 0]}
    book = three(instalment_premium=[10, 30, 500], **often)
    assert amounts(book) == amounts(three(premium=[120, 120, 500], **often))
    bought = {"product": "annuity", "deferral": [0, 5, 0], "premium_frequency": 12}
    book = three(instalment_premium=[900, 10, None], **bought)
    assert amounts(book) == amounts(three(premium=[900, 120, None], **bought))
    assert "no premium_frequency" in said(three(instalment_premium=50))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"maturity_date": [ENDS[0], "2021-01-01", ENDS[2]]}, "maturity_date = 2021-01-01, issue"),
        ({"maturity_date": [ENDS[0], "soon", ENDS[2]]}, "maturity_date = 'soon'.*must be a date"),
        ({"maturity_date": [ENDS[0], None, ENDS[2]]}, "maturity_date is empty.*needs a term"),
        ({"premium_end_date": [None, "2050-01-01", None]}, "2050-01-01.*past the end"),
        ({"premium_end_date": [None, "2001-01-01", None]}, "2001-01-01.*before the issue"),
        ({"instalment_premium": [1, -2, 3]}, "instalment_premium = -2: must be an amount"),
        ({"instalment_premium": ["1", "tbc", "3"]}, "instalment_premium = 'tbc': must be an"),
        (
            {"instalment_premium": 5, "premium_frequency": ["1", "continuous", "1"]},
            "instalment_premium = 5.*have no instalments",
        ),
        ({"paid_up": ["N", "maybe", "Y"]}, "paid_up = 'maybe': not known; use one of no, yes"),
        ({"rating_term": [1, -1, None]}, "rating_term = -1: must be a number of years"),
    ],
)
def test_an_impossible_cell_is_refused(three, cells, message):
    book = three(**{"term": None, "issue_date": ISSUED, "maturity_date": ENDS} | cells)
    with pytest.raises(tetens.InputError, match=f"1 row cannot.*\n.*row 2, .*{message}"):
        amounts(book)


@pytest.mark.parametrize(
    "flags",
    [["Y", "n", None], ["TRUE", "No", ""], [1, 0, None], [1.0, 0.0, 0.0], [True, False, None]],
)
def test_paid_up_in_the_usual_spellings(three, flags):
    rows = tetens.value(three(paid_up=flags, duration=3), DATED).policies
    assert [x > 0 for x in rows["premium_annuity"]] == [False, True, True]


def test_a_premium_of_nothing_names_paid_up(three):
    book = three(premium=[0, 0, 9], duration=3)
    assert "2 rows" in (text := said(book)) and "paid_up" in text
    assert "paid_up" not in said(book.with_columns(paid_up=True))


def test_where_values_only_the_rows_that_fit(three):
    book = three(status=["Active", "lapsed", " ACTIVE"], issue_age=[30, -5, 50], fund=[*"ABB"])
    book = book.with_columns(benefit_growth=pl.Series([0, 5, 0]))
    result = tetens.value(book, DATED, "fund", where={"status": "active"}, zillmer=0.01)
    alone = tetens.value(book[[0, 2]], DATED, "fund", zillmer=0.01)
    assert result.policies.equals(alone.policies)
    assert result.summary["rows", "rows_excluded"].rows() == [(1, 0), (2, 1), (3, 1)]
    counts = ["rows", "rows_excluded"]
    assert result.summary.drop(counts).equals(alone.summary.drop(counts))
    assert result.record["rows"]["excluded"] == 1
    assert result.warnings == [text for text in alone.warnings if "status" not in text]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"product": "Term Assurance"}, ["A1", "C3"]),
        ({"issue_age": {"min": 35}, "product": "term"}, ["C3"]),
        ({"gender": ["female", ""]}, ["B2", "C3"]),
        ({"duration": {"max": 5}}, ["B2", "C3"]),
        ({"sex": "X"}, []),
    ],
)
def test_where_matches_as_when_does(three, where, kept):
    book = three(sex=["M", "F", None], issue_date=ISSUED)
    result = tetens.value(book, DATED, where=where)
    assert result.policies["policy_id"].to_list() == kept
    assert ("has no row where" in "".join(result.warnings)) == (not kept)
    lazy = tetens.value_lazy(book.lazy(), DATED, where=where)
    assert lazy.collect().equals(result.policies)
    assert lazy.head(1).collect().equals(result.policies.head(1))


def test_where_keeps_row_numbers_and_hides_no_unreadable_cell(three):
    book = three(issue_age=["30", "70", "fifty"])
    result = tetens.value(book, where={"issue_age": {"max": 60}}, rejects=True)
    assert result.rejects["reject_row"].to_list() == [3]
    assert result.summary["rows_valued", "rows_rejected", "rows_excluded"].row(0) == (1, 1, 1)


@pytest.mark.parametrize("call", [tetens.risk, tetens.profit])
def test_where_in_the_other_runs(three, call):
    book, counts = three(count=100), ["rows", "rows_excluded"]
    got = call(book, DATED, where={"product": "term"}).summary
    assert got.drop(counts).equals(call(book[[0, 2]], DATED).summary.drop(counts))
    assert call(book, DATED, "product", where={"product": "term"}).summary["rows"][-1] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"stat": "A"}}, "has no column 'stat', which --where names"),
        ({"where": {"product": "trem"}}, "which no row can fit"),
        ({"where": "status=A"}, "give a dict"),
        ({"where": {"term": None}}, "for an empty cell"),
        ({"valuation_date": "31/12/2026"}, "--valuation-date.*write it as 2026-12-31"),
        ({"future_business": "no"}, "give True or False"),
    ],
)
def test_a_bad_flag_is_refused(three, options, message):
    with pytest.raises(tetens.InputError, match=message):
        tetens.value(three(), **options)


def test_the_valuation_date_overrides_the_basis(three, tmp_path):
    book, improved = three(issue_date=ISSUED), {"rate": 0.01, "base_year": 2010}
    keys = KEYS | {"mortality": {"table": "sult", "fractional": "udd", "improvement": improved}}
    expected = amounts(book, tetens.Basis(**keys, valuation_date="2027-03-31"))
    earlier = tetens.Basis(**keys, valuation_date="2026-12-31")
    assert amounts(book, earlier, valuation_date=datetime.date(2027, 3, 31)) == expected
    assert amounts(book, earlier) != expected
    (tmp_path / "basis.toml").write_text(
        'interest = 0.04\n[mortality]\ntable = "sult"\nfractional = "udd"\n'
        "improvement = { rate = 0.01, base_year = 2010 }\n",
        encoding="utf-8",
    )
    assert amounts(book, tmp_path / "basis.toml", valuation_date="2027-03-31") == expected


def test_a_group_keeps_the_users_own_codes(three):
    book = three(product=None, plan=["T10", "T20", "T10"], sex=["Male", "m", "M"], count=50)
    basis = tetens.Basis(**KEYS, codes={"product": {"T10": "term", "T20": "term"}})
    for call in (tetens.value, tetens.risk, tetens.profit):
        for by, groups in (
            ("plan", [("T10", 2), ("T20", 1)]),
            ("product", [("term", 3)]),
            ("sex", [("M", 3)]),
        ):
            assert call(book, basis, by).summary[by, "rows"].rows()[:-1] == groups
    spelt = tetens.value(three(sex=["Male", "Female", "male"]), by="sex", cashflows=True)
    assert spelt.summary["sex"].to_list() == ["Female", "Male", None]
    assert set(spelt.cashflows["sex"]) == {"Female", "Male"}


def test_a_default_multiple_is_not_the_second_lifes(three):
    book = three(joint_type=["joint", "joint", None], second_age=[40, 45, None])
    heavy = {"mortality_multiple": 1.2}
    assert "2 rows with a second life that has no" in said(book, defaults=heavy)
    own = book.with_columns(second_mortality_multiple=pl.Series([1, None, None]))
    assert "1 row with a second life that has no" in said(own, defaults=heavy)
    assert "second life" not in said(book, defaults=heavy | {"second_mortality_multiple": 1})
    assert "second life" not in said(book)


@pytest.mark.parametrize("size", [2, 3, 1000])
def test_rows_that_repeat_exactly(three, tmp_path, monkeypatch, size):
    monkeypatch.setattr(limits, "BATCH_ROWS", size)
    book = pl.concat([three(), three(sum_assured=[1000, 5, 3000])])
    book.write_parquet(tmp_path / "book.parquet", row_group_size=size)
    assert "2 rows with the policy_id" in said(tmp_path / "book.parquet")
    assert "1 row with the policy_id" in said(book, where={"issue_age": 30})
    for labels in (pl.lit(None), pl.lit(""), pl.int_range(pl.len()).reverse()):
        assert "earlier row" not in said(book.with_columns(policy_id=labels))


def test_a_duration_that_is_a_quarter_out_of_date(three):
    book = three(issue_date=ISSUED, duration_months=[83, 54, 12])
    assert "duration is more" not in said(book)
    assert "3 rows whose duration is more" in said(book, valuation_date="2027-03-31")
    rounded = three(issue_date=ISSUED, duration=[7, 4, 1])
    assert "duration is more" not in said(rounded, valuation_date="2027-03-31")


EXTRACT = """\
Policy No,Plan,Status,Sex,Entry Age,Sum Assured,Issue Date,Maturity Date,Instalment Premium,Premium Mode,Paid Up
1,term,Active,M,40,100000,2020-03-31,2040-03-31,25,M,N
2,endowment,Active,F,45,20000,2015-06-30,2035-06-30,220,Q,Y
3,UL,Closed,X,45,20000,2015-06-30,2035-06-30,220,Q,N
4,term,New,F,30,50000,2027-02-28,2047-02-28,10,M,N
"""  # noqa: E501


def test_an_extract_from_init_to_explain(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(EXTRACT, encoding="utf-8")
    where = ["--where", "status=active", "--where", "status=new"]
    assert main(["init", "book.csv", "--valuation-date", "2026-09-30", *where]) == 0
    text = (tmp_path / "basis.toml").read_text(encoding="utf-8")
    assert "valuation_date = 2026-09-30\n" in text and 'maturity_date = "Maturity Date"' in text
    assert "UL" not in text and "# term" not in text
    files = ["book.csv", "--basis", "basis.toml", *where, "--valuation-date", "2026-12-31"]
    for command in ("check", "value", "risk", "profit"):
        capsys.readouterr()
        assert main([command, *files, "--future-business"]) == 0
        shown = " ".join(capsys.readouterr().out.split())
        assert "4 in = 3 valued + 0 not in force + 0 rejected + 1 excluded" in shown
        assert "2026-12-31" in shown and "term: from maturity_date" in shown
    for label, words in (("2", "none left, as it is paid up"), ("4", "Present values")):
        assert main(["explain", *files, "--future-business", "--policy", label]) == 0
        shown = " ".join(capsys.readouterr().out.split())
        assert "term 20 from maturity_date" in shown and words in shown
    assert main(["explain", *files, "--policy", "3"]) != 0
    assert "does not fit --where" in capsys.readouterr().err
