"""Reading the keys of a basis, from TOML or from Python, with errors that say where."""

import math
import re
import tomllib
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from tetens.errors import InputError, suggest
from tetens.io import limits, text

_REQUIRED: Any = object()
_LIKELY = 0.5  # a greater rate may be a percentage
BASIS_BYTES = 4 * limits.MB
_SLIPS = {
    r"\d+[/.-]\d+[/.-]\d+": "write a date as 2026-12-31",
    r"[\d.,]+\s*%": "write a percentage as a fraction, as in 0.05 for 5%",
    r"\d+\s*/\s*\d": "write a fraction in decimals, as in 0.0166667 for 1/60",
    r"-?\d+,\d": "write a number with a decimal point and no separators, as in 0.04 or 25000",
}


def read_toml(path: Path) -> dict[str, Any]:
    data = text.read_head(path, BASIS_BYTES + 1)
    if len(data) > BASIS_BYTES:
        raise InputError(f"{path}: is over the limit of 4 MB for a basis; move its tables to files")
    _refuse_mixed(data, path)
    content = text.decode(data, str(path)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+), column \d+\)$", str(error))
        number = int(place[1]) if place else content.rstrip().count("\n") + 1
        line = content.split("\n")[number - 1][:120].strip()
        shown = f": {line}" if line else ""
        raise InputError(f"{path}: is not valid TOML ({error}){shown}; {_cure(line)}") from None


def _refuse_mixed(data: bytes, path: Path) -> None:
    """One stray byte would have UTF-8 text read in a code page, and a `when` would stop fitting."""
    if text.detect_encoding(data, whole=True) not in ("cp1252", "latin-1"):
        return
    content = data.decode("utf-8", "surrogateescape")
    stray = re.search("[\udc80-\udcff]", content)
    if stray and re.search("[^\0-\x7f\udc80-\udcff]", content):
        line = content.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}: line {line} is not in UTF-8, and other text is; retype its accented letters "
            "and save the file as UTF-8"
        )


def _cure(line: str) -> str:
    if line.startswith("```"):
        return "remove that line"
    if "\\" in line:
        return "write paths with / in place of \\"
    if any(mark in line for mark in "“”‘’"):
        return 'use straight quotes (")'
    if "\xa0" in line:
        return "retype its spaces, as one is a non-breaking space"
    for pattern, cure in _SLIPS.items():
        if re.search(rf"=\s*{pattern}", line):
            return cure
    return 'write each setting once, as name = "text" or name = 0.04'


class Section:
    """One table of settings. Those inside it share its `warnings`, `files` and `cells_read`."""

    def __init__(
        self, values: object, where: str, folder: Path, path: str = "", outer: Any = None
    ) -> None:
        self.where, self.folder, self.path = where, folder, path
        self.warnings: list[str] = outer.warnings if outer else []
        self.files: list[Path] = outer.files if outer else []
        self.cells_read: list[str] = outer.cells_read if outer else []
        if not isinstance(values, Mapping):
            raise InputError(
                f"{self.name()} is {values!r:.80}, but needs settings of the form name = value"
            )
        self.values = {str(key): value for key, value in values.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def name(self, key: str = "") -> str:
        path = ".".join(part for part in (self.path, key) if part)
        return f"{self.where}: {path}" if path else f"{self.where}:"

    def error(self, problem: str, key: str = "") -> InputError:
        shown = f" = {self.values[key]!r:.80}" if key in self.values else ""
        return InputError(f"{self.name(key)}{shown} {problem}")

    def only(self, *known: str) -> None:
        for key in self.values:
            if key not in known:
                raise InputError(f"{self.name(key)} is not a key here; {suggest(key, known)}")

    def one_of(self, *keys: str) -> str:
        given = [key for key in keys if key in self]
        if len(given) != 1:
            found = f"has {' and '.join(given)}, but " if given else ""
            raise self.error(f"{found}needs exactly one of {', '.join(keys)}")
        return given[0]

    def inside(self, key: str, values: object = None) -> "Section":
        values = self.values.get(key, {}) if values is None else values
        path = f"{self.path}.{key}" if self.path else key
        return Section(values, self.where, self.folder, path, self)

    def each(self, key: str) -> list["Section"]:
        """A list of sections, counted from 1, or a lone one."""
        items = self._get(key, _REQUIRED)
        if not isinstance(items, list | tuple):
            return [self.inside(key)]
        if not items:
            raise self.error("is empty; give at least one entry", key)
        return [self.inside(f"{key}[{number}]", item) for number, item in enumerate(items, 1)]

    def _get(self, key: str, default: Any) -> Any:
        if key not in self and default is _REQUIRED:
            raise self.error("is missing; add it", key)
        return self.values.get(key, default)

    def number(
        self,
        key: str,
        default: float = _REQUIRED,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        above: float = -math.inf,
    ) -> float:
        value = self._get(key, default)
        if key not in self:
            return value
        if not is_number(value):
            raise self.error("is not a number; write it in digits, without quotes or %", key)
        if not (low <= value <= high and value > above):
            bounds = (("above", above), ("at least", low), ("at most", high))
            needs = " and ".join(f"{word} {x:g}" for word, x in bounds if math.isfinite(x))
            raise self.error(f"is out of range; it must be {needs}", key)
        return float(value)

    def whole(self, key: str, default: int = _REQUIRED, *, low: int, high: int) -> int:
        value = self.number(key, default, low=low, high=high)
        if value != int(value):
            raise self.error("is not a whole number; correct it", key)
        return int(value)

    def rate(
        self, key: str, default: float = _REQUIRED, *, low: float = -0.9, limit: float = _LIKELY
    ) -> float:
        value = self.number(key, default, low=low, high=100)
        self.doubt(key, value, limit)
        return value

    def doubt(self, key: str, rate: float, limit: float = _LIKELY) -> None:
        if abs(rate) > limit:
            self.warnings.append(
                f"{self.name(key)} has {rate:g}, which was read as {100 * rate:g}%; "
                f"for {rate:g}%, write {rate / 100:g}"
            )

    def numbers(self, key: str, default: Any = _REQUIRED, *, most: int = 1000) -> tuple[float, ...]:
        values = self._get(key, default)
        values = values.tolist() if hasattr(values, "tolist") else values
        values = values.to_list() if hasattr(values, "to_list") else values
        if not isinstance(values, list | tuple | range) or not 0 < len(values) <= most:
            raise self.error(f"must be a list of 1 to {most} numbers, such as [0.1, 0.2]", key)
        for place, value in enumerate(values, 1):
            if not is_number(value):
                raise self.error(f"has {value!r} in place {place}, which is not a number", key)
        return tuple(float(value) for value in values)

    def text(self, key: str, default: Any = _REQUIRED) -> Any:
        value = self._get(key, default)
        if key in self and not isinstance(value, str):
            raise self.error("is not text; put it in quotes", key)
        return value

    def choice(self, key: str, known: Collection[str], default: Any = _REQUIRED) -> Any:
        value = self.text(key, default)
        if key not in self:
            return value
        for name in known:
            if plain(name) == plain(value):
                return name
        raise self.error(f"is not known; {suggest(value, known)}", key)

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of names, or a lone one."""
        given = self._get(key, _REQUIRED)
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
            raise self.error('must be names in quotes, such as ["healthy", "sick"]', key)
        if not names:
            raise self.error("is empty; give at least one name", key)
        return tuple(names)

    def choices(self, key: str, known: Collection[str]) -> tuple[str, ...]:
        one = (Section({key: x}, self.where, self.folder, self.path, self) for x in self.texts(key))
        return tuple(dict.fromkeys(section.choice(key, known) for section in one))

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        if not isinstance(value, bool):
            raise self.error("must be true or false, without quotes", key)
        return value

    def file(self, key: str) -> Path:
        value = self._get(key, _REQUIRED)
        if not isinstance(value, str | Path) or "\0" in str(value):
            raise self.error("is not a file's name; put one in quotes", key)
        path = self.folder / value
        # A basis written on Windows should open anywhere.
        other = self.folder / str(value).replace("\\", "/")
        try:
            self.files.append(next(found for found in (path, other) if found.is_file()))
        except (StopIteration, OSError):
            problem = f"names no file: looked for {path}; correct it"
            if not str(value).isprintable():  # TOML has read \t as a tab
                problem = "names no file; write paths with / in place of \\"
            raise self.error(problem, key) from None
        return self.files[-1]


def is_number(value: Any) -> bool:
    real: bool = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) < 1e300


def plain(name: object) -> str:
    """A name without its case, spacing and punctuation, so that `Sum Assured` is `sum_assured`."""
    return "".join(letter for letter in str(name).casefold() if letter.isalnum())
