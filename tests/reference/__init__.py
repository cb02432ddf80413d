"""A slow valuation that shares no code with tetens: it lists every way a policy can end."""

from .accuracy import AMOUNTS, assert_close
from .checks import assert_book
from .common import Refused
from .couples import couple_value
from .together import life_moments, life_outcomes
from .valuation import cashflows, outcomes, value

__all__ = [
    "AMOUNTS",
    "Refused",
    "assert_book",
    "assert_close",
    "cashflows",
    "couple_value",
    "life_moments",
    "life_outcomes",
    "outcomes",
    "value",
]
