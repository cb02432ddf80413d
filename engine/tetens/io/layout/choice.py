"""What a basis asks of a file of rates, and what it is told about the reading."""

from dataclasses import dataclass, field
from typing import Protocol

UNITS = {"fraction": 1, "percent": 100, "per_1000": 1000, "per_10000": 10**4, "per_100000": 10**5}


class Test(Protocol):
    """One condition of `where`."""

    @property
    def column(self) -> str: ...

    def fits(self, value: object) -> bool: ...


@dataclass(frozen=True)
class Choice:
    """The reader adds to `cells_read` and `warnings`."""

    column: tuple[str, ...] = ()
    where: tuple[Test, ...] = ()
    unit: str | None = None
    cells_read: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def given(self) -> dict[str, object]:
        return {"column": self.column or None, "where": self.where or None, "unit": self.unit}


def unit_name(per: int) -> str:
    return next(name for name, size in UNITS.items() if size == per)


def as_toml(*texts: str) -> str:
    """Text as a basis would give it, so that a cure can be pasted."""
    quoted = [
        '"{}"'.format(" ".join(x.split()).replace("\\", "\\\\").replace('"', '\\"')) for x in texts
    ]
    return quoted[0] if len(quoted) == 1 else f"[{', '.join(quoted)}]"
