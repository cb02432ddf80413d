"""Exact, fast valuation of life insurance and annuity portfolios."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tetens._version import VERSION as __version__
from tetens.errors import InputError

if TYPE_CHECKING:
    from tetens.basis.basis import Basis
    from tetens.portfolio.result import Result
    from tetens.portfolio.warnings import ValuationWarning
    from tetens.runs.value import value

__all__ = ["Basis", "InputError", "Result", "ValuationWarning", "__version__", "value"]

# Each name is imported on first use, so that `tetens --help` needs neither numba nor Polars.
_HOMES = {
    "Basis": "basis.basis",
    "Result": "portfolio.result",
    "ValuationWarning": "portfolio.warnings",
    "value": "runs.value",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tetens' has no attribute '{name}'")
    globals()[name] = found = getattr(import_module(f"tetens.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
