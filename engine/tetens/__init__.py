"""Exact, fast valuation of life insurance and annuity portfolios."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tetens._version import VERSION as __version__
from tetens.errors import InputError

if TYPE_CHECKING:
    from tetens import approximations, collective
    from tetens.analysis.experience.result import Experience
    from tetens.analysis.movement.result import Movement
    from tetens.analysis.pension.scheme import Pension
    from tetens.analysis.policy.certain import annuity_certain
    from tetens.analysis.policy.decrements import decrement_table
    from tetens.analysis.policy.life import Life
    from tetens.analysis.policy.policy import Policy
    from tetens.analysis.policy.table import life_table
    from tetens.analysis.profit.testing import Profit
    from tetens.analysis.projection.result import MortalityProjection
    from tetens.analysis.risk.assessment import Risk
    from tetens.basis.basis import Basis
    from tetens.portfolio.checks.warnings import ValuationWarning
    from tetens.portfolio.results.result import Result
    from tetens.runs.experience import experience
    from tetens.runs.lazy import value_lazy
    from tetens.runs.movement import movement
    from tetens.runs.pensions import pension
    from tetens.runs.profit import profit
    from tetens.runs.projection import project_mortality
    from tetens.runs.risk import risk
    from tetens.runs.value import value

__all__ = [
    "Basis",
    "Experience",
    "InputError",
    "Life",
    "MortalityProjection",
    "Movement",
    "Pension",
    "Policy",
    "Profit",
    "Result",
    "Risk",
    "ValuationWarning",
    "__version__",
    "annuity_certain",
    "approximations",
    "collective",
    "decrement_table",
    "experience",
    "life_table",
    "movement",
    "pension",
    "profit",
    "project_mortality",
    "risk",
    "value",
    "value_lazy",
]

# Each name is imported on first use, so that `tetens --help` needs neither numba nor Polars.
_HOMES = {
    "Basis": "basis.basis",
    "Experience": "analysis.experience.result",
    "Life": "analysis.policy.life",
    "MortalityProjection": "analysis.projection.result",
    "Movement": "analysis.movement.result",
    "Pension": "analysis.pension.scheme",
    "Policy": "analysis.policy.policy",
    "Profit": "analysis.profit.testing",
    "Result": "portfolio.results.result",
    "Risk": "analysis.risk.assessment",
    "ValuationWarning": "portfolio.checks.warnings",
    "annuity_certain": "analysis.policy.certain",
    "decrement_table": "analysis.policy.decrements",
    "experience": "runs.experience",
    "life_table": "analysis.policy.table",
    "movement": "runs.movement",
    "profit": "runs.profit",
    "project_mortality": "runs.projection",
    "pension": "runs.pensions",
    "risk": "runs.risk",
    "value": "runs.value",
    "value_lazy": "runs.lazy",
}


def __getattr__(name: str) -> Any:
    if name in ("approximations", "collective"):
        return import_module(f"tetens.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'tetens' has no attribute '{name}'")
    globals()[name] = found = getattr(import_module(f"tetens.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
