"""Bad rows and options are refused with their place, their value and a cure."""

import re

import polars as pl
import pytest

import reference
import tetens
from tetens.portfolio.columns.schema import COLUMNS

NUMBERS = [name for name, column in COLUMNS.items() if column.kind in ("number", "rate")]
SIGNED = ("duration", "duration_months", "benefit_step", "age_rating", "second_age_rating")
SOUND = {"issue_age": 40, "sum_assured": 100, "term": 10}


def refusal(book, basis=None, **options):
    with pytest.raises(tetens.InputError) as caught:
        tetens.value(book, basis, **options)
    return str(caught.value)


def second(three, name, cell):
    sound = "term" if name == "product" else SOUND.get(name)
    return three(**{name: [sound, cell, sound]})


@pytest.mark.parametrize("name", NUMBERS)
def test_cells_that_are_not_usable_numbers(three, name):
    cells = {"ten": "'ten'", float("nan"): "NaN", float("inf"): "inf", -float("inf"): "-inf"}
    cells |= {1e200: r"1e\+?200"} | ({} if name in SIGNED else {-2: "-2"})
    for cell, shown in cells.items():
        message = refusal(second(three, name, cell))
        assert re.search(f"row 2, policy_id 'B2': {name} = {shown}: .*must be", message), message
        assert "1 row cannot" in message


@pytest.mark.parametrize(
    ("name", "cell", "said"),
    [
        ("product", None, "product is empty: a value is needed"),
        ("issue_age", None, "issue_age is empty: a value is needed"),
        ("sum_assured", None, "sum_assured is empty: a value is needed"),
        ("term", None, "term is empty, product = 'endowment': this product needs a term"),
        ("product", "endowmnt", "product = 'endowmnt': not known.*did you mean 'endowment'"),
        ("issue_age", 131, "issue_age = 131: must be an age from 0 to 130"),
        ("age_rating", 95, "issue_age = 40, age_rating = 95: the life is older than 130"),
        ("age_rating", -41, "issue_age = 40, age_rating = -41: the rated age is below 0"),
        ("term", 151, "term = 151: .*at most 150"),
        ("term", 0, "term = 0: .*above 0"),
        ("premium_term", 21, "premium_term = 21, term = 20: premiums run past the end"),
        ("premium_frequency", 3, "premium_frequency = '3': not known; use one of annual"),
        ("premium_frequency", "1/2", "premium_frequency = '1/2': not known"),
        ("annuity_frequency", "weekly", "annuity_frequency = 'weekly': not known"),
        ("annuity_timing", "immediate", "annuity_timing = 'immediate': not known"),
        ("claim_timing", "soon", "claim_timing = 'soon': not known"),
    ],
)
def test_each_kind_of_bad_row(three, name, cell, said):
    message = refusal(second(three, name, cell))
    assert re.search(f"row 2, policy_id 'B2': {said}", message), message


@pytest.mark.parametrize("section", ["mortality", "pricing.mortality"])
def test_a_row_that_fits_no_table(three, section):
    narrow = {"mortality": [{"when": {"sex": "M"}, "table": "sult"}]}
    keys = narrow if section == "mortality" else {"mortality": "sult", "pricing": narrow}
    message = refusal(three(sex=["M", "X", None]), tetens.Basis(interest=0.05, **keys))
    assert (
        f"row 2, policy_id 'B2': sex = 'X': the row fits no table; add a [[{section}]]" in message
    )
    assert "row 3, policy_id 'C3': sex is empty" in message


def test_an_age_outside_the_pricing_table(three):
    basis = tetens.Basis(pricing={"mortality": {"qx": [0.1] * 80, "first_age": 35}})
    assert re.search(r"row 1, .*issue_age = 30: .*pricing\.mortality", refusal(three(), basis))


def test_expenses_that_take_the_whole_premium(three):
    basis = tetens.Basis(expenses={"first_year": {"of_premium": 1}})
    message = refusal(three(premium_term=[None, 0, None]), basis)
    assert re.search("row 2, policy_id 'B2': .*no premium is enough", message)


def test_faults_are_counted_by_kind_under_the_users_headers(three):
    book = pl.concat([three(issue_age=None, entry_age=[-1, 40, 40], term=[5, 200, 5])] * 400)
    message = refusal(book)
    assert "800 rows cannot be valued" in message
    assert "entry_age (issue_age) = -1" in message
    assert "400 × entry_age: " in message and "400 × term: " in message
    assert message.count("policy_id") == 5


ODD_TYPES = [
    *(pl.Series([1, 0, 1]).cast(dtype) for dtype in (pl.Boolean, pl.Duration, pl.Time)),
    pl.Series([b"\xff", b"a", b""]),
    pl.Series([[1], [2], []]),
    pl.Series([object()] * 3, dtype=pl.Object),
]


@pytest.mark.parametrize("cells", ODD_TYPES, ids=lambda cells: str(cells.dtype))
@pytest.mark.parametrize("name", ["product", "issue_age", "claim_timing", "second_age"])
def test_columns_of_the_wrong_type(three, name, cells):
    assert name in refusal(three(**{name: cells}))


@pytest.mark.parametrize("name", ["product", "issue_age", "sum_assured"])
def test_a_missing_column(three, name):
    assert f"has no column for {name}; name one with --column" in refusal(three().drop(name))


def test_a_second_life_is_not_ignored(three):
    assert "need both a joint_type and a second_age" in refusal(three(second_age=[None, 40, None]))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"by": "prodct"}, "did you mean 'product'"),
        ({"by": [1]}, "1 is not text"),
        ({"by": 5}, "5"),
        ({"percentiles": [95]}, "write 0.95"),
        ({"percentiles": [1]}, "between 0 and 1"),
        ({"columns": {"isue_age": "term"}}, "did you mean 'issue_age'"),
        ({"columns": {"issue_age": "nope"}}, "has no column 'nope' for issue_age"),
        ({"columns": {"issue_age": 3}}, "3 is not text"),
        ({"columns": "issue_age=term"}, "dict"),
        ({"input": 3}, "dict"),
        ({"defaults": ["count"]}, "dict"),
        ({"defaults": {"count": -1}}, "count = '-1' cannot be used"),
        ({"defaults": {"count": "nan"}}, "count = 'nan' cannot be used"),
        ({"defaults": {"product": "trm"}}, "did you mean 'term'"),
        ({"defaults": {"band": [1]}, "by": "band"}, "give one value"),
        ({"extra": ["fpt"]}, "no extra column 'fpt'"),
        ({"extra": ["zillmer_reserve"]}, "needs its rate"),
        ({"zillmer": 3.5}, "such as 0.035"),
        ({"threads": 0}, "1 or more"),
        ({"basis": 0.05}, "give a tetens.Basis"),
    ],
    ids=str,
)
def test_bad_options(three, options, said):
    assert said in refusal(three(), **options)


@pytest.mark.parametrize(
    ("codes", "said"),
    [({"prodct": {"T": "term"}}, "'product'"), ({"product": {"T": "trm"}}, "'term'")],
)
def test_bad_codes(three, codes, said):
    assert f"did you mean {said}" in refusal(three(), tetens.Basis(codes=codes))


@pytest.mark.parametrize("in_a_file", [False, True])
def test_rejects_account_for_every_row(three, tmp_path, in_a_file):
    kinds = three(duration=[2, 30, 1], sum_assured=["1000", "2000", "lots"])
    book = pl.concat([kinds, kinds[:1].with_columns(product=pl.lit("what"))] * 300)
    book.write_csv(tmp_path / "book.csv")
    source, aside = (tmp_path / "book.csv", tmp_path / "bad.csv") if in_a_file else (book, True)
    result = tetens.value(source, by="product", rejects=aside)
    total = result.summary.row(-1, named=True)
    counts = [total[f"rows{x}"] for x in ("", "_valued", "_not_in_force", "_rejected")]
    assert counts == [1200, 300, 300, 600]
    assert result.policies["policy_id"].to_list() == ["A1", "B2"] * 300
    reserve = reference.value(kinds.row(0, named=True), None)["net_reserve"]
    assert total["net_reserve"] == pytest.approx(300 * reserve, rel=1e-9)
    rejects = pl.read_csv(aside) if in_a_file else result.rejects
    assert rejects["reject_row"].to_list() == [k + 1 for k in range(1200) if k % 4 > 1]
    assert rejects["sum_assured"].to_list() == ["lots", "1000"] * 300
    assert rejects["reject_reason"][0].startswith("sum_assured = 'lots'")
    assert any(warning.startswith("600 of the rows") for warning in result.warnings)


def test_a_failed_run_leaves_earlier_outputs_whole(three, tmp_path):
    files = {"out": tmp_path / "out.parquet", "summary": tmp_path / "summary.csv"}
    tetens.value(three(), **files)
    before = {path: path.read_bytes() for path in files.values()}

    def interrupt(rows, share):
        raise KeyboardInterrupt

    refusal(three(term=[1, 2, -3]), **files)
    with pytest.raises(KeyboardInterrupt):
        tetens.value(three(term=[1, 2, 3]), progress=interrupt, **files)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("option", ["out", "summary", "rejects"])
def test_the_input_is_never_overwritten(three, tmp_path, option):
    path = tmp_path / "book.csv"
    three().write_csv(path)
    assert "book.csv" in refusal(path, **{option: path})
    assert path.read_text() == three().write_csv()
