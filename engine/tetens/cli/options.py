"""Options that several commands share."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from tetens.errors import InputError

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = argparse._SubParsersAction

_INPUT = ("sheet", "decimal", "date_order", "encoding")


def add_policies(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "policies", metavar="POLICIES", type=file_name, help="a file, a folder or a quoted pattern"
    )


def add_basis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--basis",
        metavar="FILE",
        type=file_name,
        help="the assumptions, in TOML (default: the Standard Ultimate Life Table at 5%%)",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    """The flags that `reading` turns into keyword arguments."""
    add = parser.add_argument_group("reading the policies").add_argument
    add("--column", action="append", metavar="OURS=THEIRS", help="read a column from this header")
    add("--set", action="append", metavar="COLUMN=VALUE", help="for a missing column or empty cell")
    add("--sheet", metavar="NAME", help="the workbook's sheet that holds the policies")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the file is unclear")
    add("--date-order", choices=("dmy", "mdy"), help="the order of dates, if the file is unclear")
    add("--encoding", metavar="NAME", help="a text file's code page, such as cp1250")


def add_book(parser: argparse.ArgumentParser) -> None:
    """POLICIES, --basis and the reading flags."""
    add_policies(parser)
    add_basis(parser)
    add_reading(parser)


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments `columns`, `defaults` and `input`."""
    return {
        "columns": pairs(args.column, "--column", "issue_age=age_at_entry"),
        "defaults": pairs(args.set, "--set", "product=term"),
        "input": {name: getattr(args, name) for name in _INPUT if getattr(args, name) is not None},
    }


def pairs(given: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} '{text}' needs a name and a value, as in {flag} {example}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as '{found[name]}' and '{value}'")
    return found


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type that takes 1000000, 1,000,000, 1_000_000 and 1e6."""

    def read(text: str) -> int:
        from decimal import Decimal

        groups = text.split(",")
        plain = "".join(groups) if all(len(group) == 3 for group in groups[1:]) else text
        try:
            number = Decimal(plain)
            if least <= number < 2**64 and number == int(number):
                return int(number)
        except ArithmeticError:
            pass
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of {least} or more")

    return read


def file_name(text: str) -> str:
    """An argument type. A script's unset variable must not pass for a flag left out."""
    if not text.strip():
        raise argparse.ArgumentTypeError("the file's name is empty")
    return text
