"""What a caller says about a book: the kinds of its columns, and how it is written."""

import re
from dataclasses import dataclass
from typing import Literal

from tetens.errors import InputError, suggest

# Only a rate may carry a percent sign. Text is labels and coded values.
Kind = Literal["number", "rate", "date", "text"]


@dataclass(frozen=True)
class ReadOptions:
    """Each settles something that a file can leave open. None lets the file decide."""

    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    two_digit_years: str | None = None  # the hundred years that hold them, as in 1930-2029

    def __post_init__(self) -> None:
        for key, known in (("decimal", ("point", "comma")), ("date_order", ("dmy", "mdy"))):
            value = getattr(self, key)
            if value is not None and value not in known:
                raise InputError(f"{key} cannot be '{value}'; {suggest(value, known)}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"the encoding '{self.encoding}' is not known; "
                    "use a name such as utf-8, utf-16, cp1252 or cp1250"
                ) from None
        if self.two_digit_years is not None and self.first_year is None:
            raise InputError(
                f"two_digit_years cannot be '{self.two_digit_years}'; give the first and last of "
                "a hundred years, such as 1930-2029"
            )

    @property
    def first_year(self) -> int | None:
        """The earliest year that two digits can mean, if that is stated."""
        span = re.fullmatch(r"([12]\d{3}) ?[-–] ?(\d{4})", str(self.two_digit_years).strip())
        return int(span[1]) if span and int(span[2]) - int(span[1]) == 99 else None


def cure(key: str, *values: str) -> str:
    """How to set an option, for the end of a message."""
    flags = " or ".join(f"--{key.replace('_', '-')} {value}" for value in values)
    return f"give {flags} (or {key} under [input] in the basis)"


def asked_for(message: str) -> tuple[str, list[str]]:
    """The option and the values in a message that ends with a `cure`, if it does."""
    found = re.search(r"give (--.*) \(or (\w+) under \[input\] in the basis\)$", message)
    if not found:
        return "", []
    values = f" or {found[1]}".split(f" or --{found[2].replace('_', '-')} ")[1:]
    return found[2], [value.removeprefix('"').removesuffix('"') for value in values]
