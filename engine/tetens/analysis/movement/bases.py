"""The bases that lead from the held one to the closing one, a part at a time."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tetens.analysis.movement.period import Period
from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Basis, Resolved
from tetens.portfolio.columns.naming import key
from tetens.portfolio.columns.schema import COLUMNS

PARTS = ("mortality", "lapse", "expenses", "interest")


def bases_between(opening: Basis, closing: Basis, period: Period) -> list[Resolved]:
    """The held basis, then one for each of the `PARTS`, and last the closing basis.

    Neighbours that agree are equal, whatever their tables and curves are called.
    """
    old, new = opening._resolved, closing._resolved
    held = period.held(old)
    on, priced = _widened(held.valuation, new.valuation), _widened(held.priced_on, new.priced_on)
    own = {product.name: product for product in old.products}
    products = (*(own.pop(x.name, x) for x in new.products), *own.values())
    held = replace(
        held, products=products, age_basis=new.age_basis and (old.age_basis or new.age_basis)
    )

    def basis() -> Resolved:
        pricing = None if new.pricing is None and priced == on else priced
        return replace(held, valuation=on, pricing=pricing)

    found = [basis()]
    for part in PARTS:
        on = replace(on, **{part: getattr(new.valuation, part)})
        # A part that [pricing] states for itself waits for the last step.
        if all(_agree(getattr(x.priced_on, part), getattr(x.valuation, part)) for x in (old, new)):
            priced = replace(priced, **{part: getattr(new.priced_on, part)})
        found.append(basis())
    return [*found, new]


def _widened(held: Assumptions, closing: Assumptions) -> Assumptions:
    """With what only a new product needs, and in the closing basis's words where they agree."""
    same = {x: getattr(closing, x) for x in PARTS if _agree(getattr(held, x), getattr(closing, x))}
    return replace(
        held,
        decrements={**closing.decrements, **held.decrements},
        models={**closing.models, **held.models},
        **same,
    )


def _agree(one: object, other: object) -> bool:
    return one is other or _unnamed(one) == _unnamed(other)


def _unnamed(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = (item.name for item in dataclasses.fields(value) if item.name != "name")
        return [_unnamed(getattr(value, name)) for name in fields]
    if isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value[:1])):
        return [_unnamed(item) for item in value]
    return repr(value)


def for_closing_book(
    resolved: Resolved, opening: Basis, closing: Basis, headers: Sequence[str]
) -> Basis:
    """These assumptions, reading the book as the closing basis does.

    A column that only the opening basis's `when` names is found as that basis says.
    """
    basis = copy.copy(closing)
    basis._resolved = resolved
    known = [*COLUMNS, *(c.column for c in closing._resolved.conditions)]
    own = {key(c.column) for c in resolved.conditions} - set(map(key, known))
    present = set(map(key, headers))
    named = {n: h for n, h in opening._columns.items() if key(n) in own and key(h) in present}
    basis._columns = named | closing._columns
    basis._defaults = {n: x for n, x in opening._defaults.items() if key(n) in own}
    basis._defaults |= closing._defaults
    return basis
