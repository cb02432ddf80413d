"""Exponentials and logarithms of eight floats at a time, good to rounding error."""

import math

from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    Lanes,
    every,
    exponent_of,
    greatest,
    least,
    nearest,
    power_of_two,
)

TINY, SMALL = 0.005, 0.05  # the reach of `expm1_tiny` and of `expm1_small`
_TAYLOR = tuple(1 / math.factorial(k) for k in range(1, 14))
_ODD = tuple(2 / (2 * k + 1) for k in range(11))
# log 2 in two parts, so that a whole multiple of the first is exact.
_LOG_2 = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_REST = 1.9082149292705877e-10


@inline
def expm1_tiny(x: Lanes) -> Lanes:
    """eˣ − 1 for |x| up to TINY, as is a month's interest."""
    square = x * x
    return x + square * ((1 / 2 + x * (1 / 6)) + square * (1 / 24 + x * (1 / 120)))


@inline
def expm1_small(x: Lanes) -> Lanes:
    """eˣ − 1 for |x| up to SMALL, as over one short step."""
    square = x * x
    low = (1 / 2 + x * (1 / 6)) + square * (1 / 24 + x * (1 / 120))
    return x + square * (low + square * square * (1 / 720 + x * (1 / 5040)))


@inline
def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """2ⁿ and eʳ − 1, with x = n log 2 + r."""
    x = least(greatest(x, -700.0), 700.0)
    n = nearest(x * (1 / math.log(2)))
    r = x - n * _LOG_2 - n * _LOG_2_REST
    square, odd, even = r * r, every(_TAYLOR[12]), every(0.0)
    for k in range(10, 0, -2):
        odd, even = odd * square + _TAYLOR[k], even * square + _TAYLOR[k + 1]
    return power_of_two(n), r + square * (even * square + _TAYLOR[1] + r * odd)


@routine
def expm1(x: Lanes) -> Lanes:
    scale, rest = _reduced(x)
    return scale * rest + (scale - 1)


@routine
def exp(x: Lanes) -> Lanes:
    """An argument beyond ±700 counts as that, so the result is never 0 or infinite."""
    scale, rest = _reduced(x)
    return scale * rest + scale


@routine
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), for x above −1."""
    whole = greatest(1 + x, 1e-300)
    n = exponent_of(whole * math.sqrt(2))
    scale = power_of_two(0 - n)
    near = x * scale + (scale - 1)  # which keeps all the digits of a small x
    ratio = near / (2 + near)
    square, series = ratio * ratio, every(_ODD[10])
    for k in range(9, -1, -1):
        series = series * square + _ODD[k]
    return n * math.log(2) + ratio * series
