import argparse

import pytest

from tetens.cli import COMMANDS, build_parser, main, options


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("valu book.csv", "did you mean value?"),
        ("value", "needs POLICIES (the book"),
        ("pension members.csv", "needs --basis (the assumptions"),
        ("value book.csv basis.toml", "write --basis basis.toml"),
        ("value my book.csv", "put quotes around"),
        ("value book.csv --output rows.csv", "did you mean --out?"),
        ("value book.csv --percent 0.9", "did you mean --percentile?"),
        ("value book.csv --interest=0.04", "no --interest; set it in a basis file"),
        ("value book.csv --zillmer 3,5", "write it as 0.95 or 95%"),
        ("risk book.csv --out rows.csv", "--summary FILE writes its results"),
        ("risk book.csv --fund 0,750", "'0,750' is not an amount"),
        ("project deaths.csv --ages 60-90", "write --ages FIRST LAST"),
        ("project deaths.csv --interest 0.04", "has no --interest\nSee `tetens project --help`"),
    ],
)
def test_a_mistyped_command_gets_a_cure(line, cure, capsys):
    assert main(line.split()) == 2
    message = capsys.readouterr().err
    assert message.startswith("Error: ")
    assert cure in message


def test_numbers_are_taken_as_the_results_print_them():
    line = "risk book.csv --fund 1,750,000.50 --percentile 99.5% --percentile 0.9"
    args = build_parser().parse_args(line.split())
    assert (args.fund, args.percentiles) == (1_750_000.5, [0.995, 0.9])
    with pytest.raises(argparse.ArgumentTypeError):
        options.whole_number(0)("0,500")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_in_the_users_words(command, capsys):
    assert main([command, "--help"]) == 0
    assert "kernel" not in capsys.readouterr().out
