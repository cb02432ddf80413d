import re
import tomllib
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

import tetens
from tetens.cli import main

SOUND = "product,issue_age,sum_assured,term\nterm,40,1000,10\n"
EXTRACT = """In force at the year end
Pol No;Gender;Plan;DOB;Entry Date;Cover;Policy Term;Premium
1;M;T 20;03/04/1970;03/04/2020;1,250;20;9
2;female;WL;03/04/1971;03/05/2020;2,250;;1,250
3;F;WL;03/04/1972;03/05/2021;3,250;;40
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="book.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def written():
    return Path("basis.toml").read_text(encoding="utf-8")


def choose(*lines):
    text = written()
    for line in lines:
        assert f"\n# {line}" in text
        text = text.replace(f"\n# {line}", f"\n{line}")
    write(text, "basis.toml")


def test_an_extract_values_once_the_suggestions_are_chosen(capsys):
    assert main(["init", write(EXTRACT)]) == 0
    assert "tetens check book.csv --basis basis.toml" in capsys.readouterr().out
    settings = tomllib.loads(written())
    assert settings["columns"]["birth_date"] == "DOB"
    assert [entry["when"] for entry in settings["mortality"]] == [{"sex": "M"}, {"sex": "female"}]
    assert settings["input"] == settings["defaults"] == settings["codes"]["product"] == {}
    check = ["check", "book.csv", "--basis", "basis.toml"]
    for line in (
        'sum_assured = "Cover"',
        'date_order = "dmy"',
        'decimal = "point"',
        '"T 20" = "?"',
    ):
        assert main(check) == 2
        choose(line)
    write(written().replace('"?"', '"term"'), "basis.toml")
    assert main(check) == 0
    assert tetens.value("book.csv", "basis.toml").summary["sum_assured"][-1] == 6750


def test_placeholders_warn_until_their_marks_are_deleted():
    main(["init", write(SOUND)])
    (warning,) = tetens.value("book.csv", "basis.toml", percentiles=()).warnings
    assert re.search(r"placeholders.*rate \(line \d+\), table \(line \d+\)", warning)
    write(re.sub("# PLACEHOLDER.*", "", written()), "basis.toml")
    assert tetens.value("book.csv", "basis.toml", percentiles=()).warnings == []


def test_the_commented_costs_are_valid():
    main(["init", write(SOUND)])
    choose("[expenses]", "first_year", "renewal", "claim", "[pricing]", "interest =")
    assert tetens.value("book.csv", "basis.toml").summary["epv_expenses"][-1] > 100


@pytest.mark.parametrize("text", ['a"b\\c', "a\n[x]", "é\x7f\u2028😀", "x = 1 # PLACEHOLDER"])
def test_any_header_or_label_is_quoted(text):
    book = {"product": [text], "issue_age": 40, text: 1000, "sex": text, f"term {text}": 1}
    pl.DataFrame(book).write_parquet("book.parquet")
    assert main(["init", "book.parquet", "--column", f"sum_assured={text}"]) == 0
    write(written().replace('\n# "', '\n"').replace('"?"', '"whole_life"'), "basis.toml")
    result = tetens.value("book.parquet", "basis.toml")
    assert result.summary["sum_assured"][-1] == 1000
    assert result.warnings[0].count("(line") == 2


def test_flags_are_kept_in_the_file():
    write("age,S,amount\n40,1,1000\n")
    flags = ["--column", "issue_age=age", "--column", "sum_assured=amount", "--column", "sex=S"]
    assert main(["init", "book.csv", *flags, "--set", "product=WL", "--decimal", "comma"]) == 0
    assert tomllib.loads(written())["input"] == {"decimal": "comma"}
    assert tetens.value("book.csv", "basis.toml").columns["sex"] == "column S"


def test_rival_columns_are_left_to_choose():
    assert main(["init", write("product,issue_age,face,sum_insured\nWL,40,1,2\n")]) == 0
    assert main(["check", "book.csv", "--basis", "basis.toml"]) == 2
    choose('sum_assured = "sum_insured"')
    assert tetens.value("book.csv", "basis.toml").summary["sum_assured"][-1] == 2


def test_an_open_sheet_is_left_to_choose():
    with xlsxwriter.Workbook("book.xlsx") as workbook:
        for name in ("This year", "Last year"):
            sheet = workbook.add_worksheet(name)
            sheet.write_row(0, 0, ["product", "issue_age", "sum_assured"])
            sheet.write_row(1, 0, ["WL", 40, 1000])
    assert main(["init", "book.xlsx"]) == 0
    assert main(["check", "book.xlsx", "--basis", "basis.toml"]) == 2
    choose('sheet = "This year"')
    assert main(["check", "book.xlsx", "--basis", "basis.toml"]) == 0


@pytest.mark.parametrize("text", ["a,b\n1,2\n", "product,dob\n", "product,dob\nWL,01/02/15\n"])
def test_any_table_gets_a_basis_that_loads(text):
    assert main(["init", write(text)]) == 0
    assert "# sum_assured = 1000" in written()
    tetens.Basis.read("basis.toml")


def test_init_replaces_only_when_forced_and_never_the_book(capsys):
    write("mine", "basis.toml")
    assert main(["init", write(SOUND)]) == 2
    assert "--force" in capsys.readouterr().err
    assert main(["init", "book.csv", "--out", "book.csv", "--force"]) == 2
    assert (written(), Path("book.csv").read_text(encoding="utf-8")) == ("mine", SOUND)
    assert main(["init", "book.csv", "--force"]) == 0
    assert "[interest]" in written()


@pytest.mark.parametrize(
    ("text", "flags", "status"),
    [
        (SOUND, [], 0),
        (SOUND, ["--by", "region"], 2),
        (SOUND, ["--basis", "absent.toml"], 2),
        (SOUND + "term,-1,1000,10\n", [], 2),
        (SOUND + "term,-1,1000,10\n", ["--rejects", "bad.csv"], 0),
        (SOUND + "term,40,1000,10\n", ["--set", "premium_term=11"], 2),
        (SOUND + 'term,40,"1,250",10\n', [], 2),
        (SOUND + 'term,40,"1,250",10\n', ["--decimal", "point"], 0),
    ],
)
def test_check_ends_as_value_does(text, flags, status, capsys):
    assert main(["check", write(text), *flags]) == status
    checked = capsys.readouterr()
    assert {path.name for path in Path().iterdir()} == {"book.csv", *({"bad.csv"} & {*flags})}
    assert "Loss mean" not in checked.out
    assert main(["value", "book.csv", *flags]) == status
    assert capsys.readouterr().err.partition("Error")[2] == checked.err.partition("Error")[2]


def test_check_shows_the_reading_and_the_faults(capsys):
    rows = "".join(f"WL,-{n},1000,3\n" for n in range(1, 204))
    assert main(["check", write(f"product,entry_age,sa,elapsed\nWL,40,1,3\n{rows}")]) == 2
    out, err = capsys.readouterr()
    assert "issue_age: column entry_age" in out
    assert "204 in = 1 valued + 0 not in force + 203 rejected" in out
    assert "row 201: entry_age (issue_age) = -200" in out
    assert "and 3 more" in out
    assert "'elapsed' looks like duration" in err
    assert "left out" not in err
