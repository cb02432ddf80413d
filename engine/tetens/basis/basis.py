"""The basis: everything that a valuation assumes."""

import copy
import dataclasses
import datetime
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from tetens.basis.assumptions import ASSUMED, Assumptions, read_assumptions
from tetens.basis.capital import read_capital
from tetens.basis.conditions import Condition, for_rows
from tetens.basis.exits import NO_LAPSES
from tetens.basis.expenses import Cost
from tetens.basis.interest import Interest
from tetens.basis.models import Dependence, StateModel, why_never_paid
from tetens.basis.mortality import Mortality
from tetens.basis.pensions import read_plan
from tetens.basis.placeholders import placeholder_warnings
from tetens.basis.profit import read_profit
from tetens.basis.scenarios import read_scenarios, shifted
from tetens.contracts.products import Product, read_products
from tetens.errors import InputError
from tetens.io.hashes import Hashes
from tetens.io.settings import Section, read_toml

AGE_BASES = ("last_birthday", "nearest_birthday", "exact")
_KEYS = (
    *ASSUMED,
    "pricing",
    "products",
    "scenarios",
    "capital",
    "pension",
    "profit",
    "valuation_date",
    "age_basis",
)
_READING_KEYS = ("columns", "defaults", "codes", "input")
_MOST_TRANSITIONS = 8  # lines for one model
_INPUT_KEYS = ("sheet", "decimal", "date_order", "encoding", "two_digit_years")


@dataclass(frozen=True)
class Resolved:
    """All that decides a policy's value, with every file read in."""

    valuation: Assumptions
    pricing: Assumptions | None
    products: tuple[Product, ...]
    valuation_date: datetime.date | None
    age_basis: str | None
    future_business: bool = False  # a row that is yet to be issued is valued too

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal assumptions, in any process."""
        return hashlib.sha256(repr(self).encode()).hexdigest()

    @property
    def priced_on(self) -> Assumptions:
        return self.pricing or self.valuation

    @cached_property
    def prices_own_lives(self) -> bool:
        return self.priced_on.mortality != self.valuation.mortality

    @cached_property
    def prices_own_lapses(self) -> bool:
        return self.priced_on.lapse != self.valuation.lapse

    @cached_property
    def improves(self) -> bool:
        return any(t.improvement for on in (self.valuation, self.priced_on) for t in on.tables)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return (*self.valuation.conditions, *self.priced_on.conditions)

    @property
    def mortalities(self) -> tuple[Mortality, ...]:
        """The valuation's, then any that pricing has of its own."""
        return self.valuation.mortality + (
            self.priced_on.mortality if self.prices_own_lives else ()
        )


class Basis:
    """Assumptions, given with the keys of a basis file.

    `interest` may also be a bare rate, and `mortality` a table's name, path or frame. Paths are
    relative to the working folder. With neither, this is the textbook default.
    """

    def __init__(
        self,
        *,
        interest: object = None,
        mortality: object = None,
        expenses: object = None,
        lapse: object = None,
        decrements: Mapping[str, Any] | None = None,
        models: Mapping[str, Any] | None = None,
        two_lives: Mapping[str, float] | None = None,
        pricing: Mapping[str, Any] | None = None,
        products: Mapping[str, Any] | None = None,
        profit: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        capital: Mapping[str, Any] | None = None,
        pension: Mapping[str, Any] | None = None,
        valuation_date: datetime.date | str | None = None,
        age_basis: str | None = None,
        columns: Mapping[str, str] | None = None,
        defaults: Mapping[str, object] | None = None,
        codes: Mapping[str, Mapping[str, str]] | None = None,
        input: Mapping[str, str] | None = None,
    ) -> None:
        given = locals()
        keys = {key: given[key] for key in (*_KEYS, *_READING_KEYS)}
        self._load(Section(keys, "the basis", Path()), None)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Basis":
        """The basis in a TOML file. Paths in it are relative to the file."""
        return cls._read(Path(path), {})

    @classmethod
    def _read(cls, path: Path, overrides: Mapping[str, object]) -> "Basis":
        basis = cls.__new__(cls)
        basis._load(Section({**read_toml(path), **overrides}, str(path), path.parent), path)
        basis._warnings += tuple(placeholder_warnings(path, overrides))
        return basis

    def _load(self, top: Section, file: Path | None) -> None:
        top.only(*_KEYS, *_READING_KEYS)
        self._is_default = "interest" not in top and "mortality" not in top
        if self._is_default:
            top.values.update(interest=0.05, mortality="sult")
            if file:
                top.warnings.append(
                    f"{file} has no interest or mortality, so textbook ones are used"
                )
        for key, example in (("interest", "rate = 0.04"), ("mortality", 'table = "sult"')):
            if key not in top:
                raise top.error(f"has no {key}; add [{key}] with a line such as {example}")
        valuation, pricing = read_assumptions(top, None), top.inside("pricing")
        pricing.only(*ASSUMED)
        self._resolved = Resolved(
            valuation,
            read_assumptions(pricing, valuation) if "pricing" in top else None,
            _products(top, valuation),
            _date(top, "valuation_date"),
            top.choice("age_basis", AGE_BASES, None),
        )
        self._profit = read_profit(top.inside("profit"), valuation)
        self._has_profit = "profit" in top
        self._scenarios = read_scenarios(top.inside("scenarios"), valuation)
        self._capital = None
        if "capital" in top:
            self._capital = read_capital(top.inside("capital"), self._scenarios)
        if "valuation_date" not in top and any(
            m.improvement for on in self._assumptions for m in on.tables
        ):
            raise top.error(
                "improves mortality, so it needs a line such as valuation_date = 2026-12-31"
            )
        self._pension = read_plan(top.inside("pension")) if "pension" in top else None
        self._columns = _texts(top.inside("columns"))
        self._defaults = top.inside("defaults").values
        codes = top.inside("codes")
        self._codes = {column: _texts(codes.inside(column)) for column in codes.values}
        top.inside("input").only(*_INPUT_KEYS)
        self._input = _texts(top.inside("input"))
        self._file, self._warnings = file, tuple(top.warnings)
        self._files = tuple(dict.fromkeys([file, *top.files] if file else top.files))
        self._cells_read = [("Cells read", line) for line in dict.fromkeys(top.cells_read)]
        self._hashes = Hashes(self._files)()

    @property
    def _assumptions(self) -> tuple[Assumptions, ...]:
        own = (self._resolved.valuation, self._resolved.priced_on)
        tested = (self._profit.experience, self._profit.reserving)
        return (*own, *tested, *(scenario.assumptions for scenario in self._scenarios))

    @property
    def _rival_interest(self) -> tuple[str, ...]:
        """The sections whose own interest gives way to a row's interest_rate."""
        usual = self._resolved.valuation
        others = {"[pricing]": self._resolved.priced_on, "[profit]": self._profit.reserving}
        for scenario in self._scenarios:
            name = (scenario.drawn.scenario if scenario.drawn else scenario).name
            others[f"[scenarios.{name}]"] = scenario.assumptions
        return tuple(
            name
            for name, on in others.items()
            if not _same_curves(
                on.interest, shifted(usual, *on.yearly_shifts or [on.interest_shift]).interest
            )
        )

    def _lone_interest(self, user: str) -> tuple[Interest, ...]:
        """For a calculation that has no rows to choose an entry by."""
        if (entries := self._resolved.valuation.interest)[0].when:
            raise InputError(
                f"{self.name}: has a `when` on interest, but {user} takes one rate or curve; "
                "give it a basis with a lone [interest]"
            )
        return entries

    @property
    def name(self) -> str:
        """The file that it came from, or what else it is."""
        if self._is_default:
            return "textbook default: the Standard Ultimate Life Table at 5%"
        return str(self._file or "built in Python")

    def describe(self) -> list[tuple[str, str]]:
        """Headings and one line for each assumption."""
        r = self._resolved
        lines = [("Basis", self.name), *_describe(r.valuation, None)]
        if r.pricing:
            changed = _describe(r.pricing, r.valuation) or [("basis", "as for the valuation")]
            lines += [(f"Pricing {heading.lower()}", line) for heading, line in changed]
        if names := [scenario.name for scenario in self._scenarios]:
            more = f" and {len(names) - 8:,} more" * (len(names) > 8)
            lines.append(("Scenarios", ", ".join(names[:8]) + more))
        if self._capital:
            lines.append(("Capital", "for " + ", ".join(self._capital.risks)))
        if self._has_profit:
            lines.append(("Profit test", "[profit], used only by tetens profit"))
        if self._pension:
            lines.append(("Pension plan", "[pension], used only by tetens pension"))
        if r.valuation_date:
            lines.append(("Valuation date", r.valuation_date.isoformat()))
        if r.age_basis:
            lines.append(("Ages", r.age_basis.replace("_", " ")))
        return lines

    def __repr__(self) -> str:
        return "\n".join(f"{heading}: {line}" for heading, line in self.describe())


def as_basis(basis: object, valuation_date: object = None) -> Basis:
    """A `valuation_date` overrides the basis's own."""
    date = read_valuation_date(valuation_date)
    if isinstance(basis, str | os.PathLike):
        return Basis._read(Path(basis), {"valuation_date": date} if date else {})
    basis = _default() if basis is None else basis
    if not isinstance(basis, Basis):
        raise InputError(f"basis is a {type(basis).__name__}; give a tetens.Basis, a path or None")
    if date:
        basis = copy.copy(basis)
        basis._resolved = dataclasses.replace(basis._resolved, valuation_date=date)
    return basis


def read_valuation_date(given: object) -> datetime.date | None:
    return _date(Section({"valuation_date": given}, "--valuation-date", Path()), "valuation_date")


def _same_curves(these: tuple[Interest, ...], those: tuple[Interest, ...]) -> bool:
    return len(these) == len(those) and all(map(Interest.same_as, these, those))


@cache
def _default() -> Basis:
    return Basis()


def _products(top: Section, on: Assumptions) -> tuple[Product, ...]:
    models = {name: model.states for name, model in on.models.items()}
    products = read_products(top.inside("products"), models, tuple(on.decrements))
    for product in products:
        for leg in (product.premium, *product.legs) if product.model else ():
            if lack := why_never_paid(leg, on.models[str(product.model)]):
                raise top.inside("products").error(
                    f"has a leg on {leg.on} that can never pay, as its model has {lack}; "
                    "add the move, or correct the leg",
                    product.name,
                )
    used = {name for product in products for name in (product.model, *product.decrements)}
    for key, names, cure in (
        ("models", models, "model"),
        ("decrements", on.decrements, "decrements"),
    ):
        for name in names:
            if name not in used:
                top.warnings.append(
                    f'{top.name(key)}.{name} is not used; give a product {cure} = "{name}"'
                )
    if on.lapse == NO_LAPSES and any(x.on == "lapse" for product in products for x in product.legs):
        top.warnings.append(f"{top.name('products')} has a leg on lapse, but there is no [lapse]")
    if on.lapse == NO_LAPSES and any(entry.surrender != Cost() for entry in on.expenses):
        top.warnings.append(f"{top.name('expenses')} has a surrender cost, but there is no [lapse]")
    return products


def _texts(section: Section) -> dict[str, str]:
    return {key: section.text(key) for key in section.values}


def _date(section: Section, key: str) -> datetime.date | None:
    value = section.values.get(key)
    try:
        value = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        if value is None or 1850 <= value.year < 2200:
            return value and datetime.date(value.year, value.month, value.day)
    except (ValueError, AttributeError):
        pass
    raise section.error("is not a date from 1850 to 2199; write it as 2026-12-31", key)


def _describe(now: Assumptions, usual: Assumptions | None) -> list[tuple[str, str]]:
    lines = []
    if not usual or now.interest != usual.interest:
        lines += [("Interest", str(entry)) for entry in now.interest]
    if not usual or now.mortality != usual.mortality:
        lines += [("Mortality", str(entry)) for entry in now.mortality]
    if not usual or now.expenses != usual.expenses:
        lines += [("Expenses", x + for_rows(e.when)) for e in now.expenses for x in e.describe()]
    if now.lapse != (usual.lapse if usual else NO_LAPSES):
        lines += [("Lapses", str(rate)) for rate in now.lapse]
    for name, rates in now.decrements.items():
        if not usual or rates != usual.decrements[name]:
            lines += [("Decrement", f"{name}, {rate}") for rate in rates]
    for name, model in now.models.items():
        if not usual or model != usual.models[name]:
            lines += _describe_model(name, model)
    if (ties := now.two_lives) != (usual.two_lives if usual else Dependence()):
        line = f"common shock {ties.common_shock:g}, bereavement {ties.bereavement:g}"
        lines.append(("Two lives", line))
    return lines


def _describe_model(name: str, model: StateModel) -> list[tuple[str, str]]:
    moves = [f"{name}: {t.source} to {t.target}, {r}" for t in model.transitions for r in t.rates]
    if not model.by_matrix and len(moves) <= _MOST_TRANSITIONS:
        return [("Transition", move) for move in moves]
    how = "by matrix, on anniversaries" if model.by_matrix else "by their own rates"
    return [("Model", f"{name}: {', '.join(model.states)}; moves {how}")]
