"""Numbers written so that those read together have the same decimals."""

import math
from collections.abc import Callable, Iterable

_LARGEST_IN_FULL, _SMALLEST_IN_FULL = 1e15, 1e-3


def amounts_like(values: Iterable[float]) -> Callable[[float], str]:
    """A way to write amounts that suits the largest of these."""
    size = max(map(abs, values), default=0.0)
    if size >= _LARGEST_IN_FULL or 0 < size < _SMALLEST_IN_FULL:
        return lambda x: _signed(f"{x:.4e}") if x else "0"
    places = 0 if size >= 1e5 or not size else 2 if size >= 100 else 6
    return lambda x: fixed(x, places)


def count(x: float) -> str:
    """Policies may be fractional."""
    if x >= _LARGEST_IN_FULL or 0 < x < 0.01:
        return _signed(f"{x:.4e}")
    return fixed(x, 2).removesuffix(".00")


def counted(x: float, one: str, many: str) -> str:
    return f"{count(x)} {one if x == 1 else many}"


def share(x: float) -> str:
    return "<0.01%" if 0 < x < 5e-5 else f"{x:.2%}"


def fixed(x: float, places: int) -> str:
    return _signed(f"{x:z,.{places}f}")


def _signed(text: str) -> str:
    return text.replace("-", "−")


def unit_for(size: float) -> tuple[float, str]:
    """The power of a thousand in which an axis up to `size` is marked, and its name."""
    if 0.01 <= size < 10_000:
        return 1.0, ""
    power = 3 * math.floor(math.log10(size) / 3)
    names = {3: "thousands", 6: "millions", 9: "billions", 12: "trillions"}
    return 10.0**power, names.get(power, _signed(f"units of 1e{power}"))
