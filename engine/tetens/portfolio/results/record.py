"""The run record: enough to say later exactly what was valued, and on what."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from tetens._version import VERSION
from tetens.basis.basis import Basis
from tetens.basis.expenses import Expenses
from tetens.basis.interest import Interest
from tetens.basis.scenarios import Scenario
from tetens.io.hashes import Hashes
from tetens.kernels.layout import ROUTES
from tetens.portfolio.intake.reading import Reading

FORMAT_VERSION = 1
METADATA_KEY = "tetens"


def run_record(
    basis: Basis,
    reading: Reading,
    summary: pl.DataFrame,
    inputs: Hashes,
    options: Mapping[str, Any],
    warnings: list[str],
    routed: Sequence[int],
) -> dict[str, Any]:
    total = summary.row(-1, named=True)
    counts = {
        "in": "rows",
        **{key: f"rows_{key}" for key in ("valued", "not_in_force", "rejected", "excluded")},
    }
    return {
        "format_version": FORMAT_VERSION,
        "tetens_version": VERSION,
        "inputs": {"policies": inputs(), "basis": basis._hashes},
        "rows": {key: total[column] for key, column in counts.items()},
        "routes": {name: int(rows) for name, rows in zip(ROUTES, routed, strict=True)},
        "columns": dict(reading.describe()),
        "options": _plain({**options, "codes": basis._codes, "where": reading.where}),
        "warnings": warnings,
        "basis": {
            "name": basis.name,
            **_plain(basis._resolved),
            "future_business": reading.basis.future_business,
            "scenarios": _scenarios(basis),
            "capital": _plain(basis._capital),
        },
    }


def _scenarios(basis: Basis) -> list[dict[str, Any]]:
    """A section's paths are one entry, with all that is needed to draw them again."""
    found = {}
    for scenario in basis._scenarios:
        if not (drawn := scenario.drawn):
            found[id(scenario)] = _changes(basis, scenario)
        elif id(drawn) not in found:
            how = {"projection": _plain(drawn.projection), "paths": drawn.paths, "seed": drawn.seed}
            found[id(drawn)] = _changes(basis, drawn.scenario) | how
    return list(found.values())


def _changes(basis: Basis, scenario: Scenario) -> dict[str, Any]:
    """Tables can be long, so only the assumptions that it changes."""
    usual, own = basis._resolved.valuation, scenario.assumptions
    names = [item.name for item in dataclasses.fields(own)]
    changed = {n: getattr(own, n) for n in names if getattr(own, n) != getattr(usual, n)}
    keys = ("probability", "mass_lapse", "adverse_only")
    stated = {key: getattr(scenario, key) for key in keys}
    return _plain({"name": scenario.name, "assumptions": changed, **stated})


def _plain(value: Any) -> Any:
    """As strict JSON holds it: NaN and infinity become null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Interest | Expenses):
        # A lone section is one object, as it is in the basis file.
        return [_plain(value[0])] if value[0].when else _plain(value[0])
    if dataclasses.is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value
