"""Options that several commands share."""

import argparse
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

from tetens.errors import InputError

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = argparse._SubParsersAction

_INPUT = ("sheet", "decimal", "date_order", "encoding", "two_digit_years")


def add_input(parser: argparse.ArgumentParser, name: str, holding: str) -> None:
    words = f"{holding}: a workbook, a CSV, Parquet or Arrow file, a folder or a quoted pattern"
    parser.add_argument(name, metavar=name.upper(), type=file_name, help=words)


def add_policies(parser: argparse.ArgumentParser) -> None:
    add_input(parser, "policies", "the book")


def add_basis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--basis",
        metavar="FILE",
        type=file_name,
        help="the assumptions, as a .toml file that `tetens init` can start "
        "(default: the Standard Ultimate Life Table at 5%%)",
    )


def add_column_and_sheet(add: Callable[..., object], example: str) -> None:
    words = f"read tetens's column OURS from your column THEIRS, as in {example}; may be repeated"
    add("--column", action="append", metavar="OURS=THEIRS", help=words)
    add("--sheet", metavar="NAME", help="the workbook's sheet to read")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """The flags that `reading` turns into keyword arguments."""
    add = parser.add_argument_group("reading the file").add_argument
    add_column_and_sheet(add, "birth_date=DOB")
    words = "a value for a missing column or an empty cell, as in sex=F; may be repeated"
    add("--set", action="append", metavar="COLUMN=VALUE", help=words)
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the file is unclear")
    add("--date-order", choices=("dmy", "mdy"), help="the order of dates, if the file is unclear")
    add("--encoding", metavar="NAME", help="a text file's code page, such as cp1250")
    words = "the hundred years that hold dates with two-digit years, such as 1930-2029"
    add("--two-digit-years", metavar="FIRST-LAST", help=words)


def add_book(parser: argparse.ArgumentParser) -> None:
    """POLICIES, --basis, and the flags for `reading` and `scope`."""
    add_policies(parser)
    add_basis(parser)
    add_reading(parser)
    add_scope(parser)


def add_scope(parser: argparse.ArgumentParser, future: bool = True) -> None:
    """The flags that `scope` turns into keyword arguments."""
    add = parser.add_argument_group("what is valued").add_argument
    words = "only the rows that fit, as in status=active; repeat it for more columns or values"
    add("--where", action="append", metavar="COLUMN=VALUE", help=words)
    add("--valuation-date", metavar="DATE", help="in place of the basis's, as in 2026-12-31")
    if future:
        words = "also the rows with a negative duration, as certain to be issued"
        add("--future-business", action="store_true", help=words)


def scope(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments `where`, `valuation_date` and `future_business`, if they are given."""
    where: dict[str, list[str]] = {}
    for text in getattr(args, "where", None) or ():
        for name, value in pairs([text], "--where", "status=active").items():
            where.setdefault(name, []).append(value)
    found: dict[str, Any] = {"where": where} if where else {}
    if getattr(args, "valuation_date", None) is not None:
        found["valuation_date"] = args.valuation_date
    return found | ({"future_business": True} if getattr(args, "future_business", False) else {})


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments `columns`, `defaults` and `input`."""
    return {
        "columns": pairs(args.column, "--column", "birth_date=DOB"),
        "defaults": pairs(args.set, "--set", "sex=F"),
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
        try:
            number = _ungrouped(text)
            if least <= number < 2**64 and number == int(number):
                return int(number)
        except ArithmeticError:
            pass
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number of {least} or more")

    return read


def amount(text: str) -> float:
    """An argument type that takes 750000.50 and 750,000.50."""
    try:
        return float(_ungrouped(text))
    except (ArithmeticError, ValueError):
        raise argparse.ArgumentTypeError(f"'{text}' is not an amount; write it as 750000") from None


def fraction(text: str) -> float:
    """An argument type that takes 0.995 and 99.5%."""
    try:
        return float(Decimal(text[:-1]) / 100 if text.endswith("%") else text)
    except (ArithmeticError, ValueError):
        message = f"'{text}' is not a number; write it as 0.95 or 95%"
        raise argparse.ArgumentTypeError(message) from None


def _ungrouped(text: str) -> Decimal:
    grouped = re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text)
    return Decimal(text.replace(",", "") if grouped else text)


def file_name(text: str) -> str:
    """An argument type. A script's unset variable must not pass for a flag left out."""
    if not text.strip():
        raise argparse.ArgumentTypeError("the file's name is empty")
    return text
