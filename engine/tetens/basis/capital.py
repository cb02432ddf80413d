"""Capital: the scenarios that measure each risk, and the correlations that combine the risks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tetens.basis.scenarios import Scenario
from tetens.errors import suggest
from tetens.io.settings import Section, is_number
from tetens.kernels.runtime.records import Floats

MOST_RISKS = 100
_ROUNDING = 1e-9

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Capital:
    risks: dict[str, tuple[str, ...]]  # the names of each one's scenarios
    correlation: Matrix

    def combined(self, amounts: Floats) -> Floats:
        """√(Σ ρᵢⱼ cᵢ cⱼ), for amounts by [risk, group]."""
        return np.sqrt(((np.array(self.correlation) @ amounts) * amounts).sum(axis=0).clip(min=0))


def read_capital(section: Section, scenarios: Sequence[Scenario]) -> Capital:
    section.only("risks", "correlation")
    risks = section.inside("risks")
    if not 0 < len(risks.values) <= MOST_RISKS:
        raise section.error(
            f'needs 1 to {MOST_RISKS} risks, as in risks = {{ interest = ["up", "down"] }}'
        )
    # A section that draws paths stands for all of them.
    known = {scenario.name: [scenario.name] for scenario in scenarios}
    for scenario in scenarios:
        if scenario.drawn:
            known.setdefault(scenario.drawn.scenario.name, []).append(scenario.name)
    for risk in risks.values:
        for name in risks.texts(risk):
            if name not in known:
                cure = suggest(name, known) if known else f"add [scenarios.{name}]"
                raise risks.error(f"names '{name}', which is not a scenario; {cure}", risk)
    named = {r: tuple(x for name in risks.texts(r) for x in known[name]) for r in risks.values}
    return Capital(named, _correlation(section, list(named)))


def _correlation(section: Section, names: Sequence[str]) -> Matrix:
    count, key = len(names), "correlation"
    given = section.values.get(key, [[1]] if count == 1 else None)
    given = given.tolist() if given is not None and hasattr(given, "tolist") else given

    def is_row(row: object) -> bool:
        return isinstance(row, list | tuple) and len(row) == count

    if given is None or not (is_row(given) and all(map(is_row, given))):
        raise section.error(
            f"must be {count} rows of {count} numbers, in the order {', '.join(names)}; "
            "for two risks, write it as [[1, 0.25], [0.25, 1]]",
            key,
        )
    for i, j in np.ndindex(count, count):
        entry = f"has {given[i][j]!r} for {names[i]} with {'itself' if i == j else names[j]}"
        if not is_number(given[i][j]) or abs(given[i][j]) > 1 + _ROUNDING:
            raise section.error(f"{entry}; give a number from -1 to 1, such as 0.25", key)
        if i == j and abs(given[i][j] - 1) > _ROUNDING:
            raise section.error(f"{entry}; the diagonal must be 1", key)
        if i > j and abs(given[i][j] - given[j][i]) > _ROUNDING:
            raise section.error(
                f"{entry}, but {given[j][i]!r} for {names[j]} with {names[i]}; make them equal", key
            )
    matrix = np.array(given, float)
    for size in range(3, count + 1):
        if (least := np.linalg.eigvalsh(matrix[:size, :size])[0]) < -_ROUNDING:
            raise section.error(
                f"is not a correlation matrix: those among {', '.join(names[:size])} cannot all "
                f"hold, as it is not positive semi-definite (an eigenvalue is {least:.3g}); check "
                "their signs, or bring them nearer to 0",
                key,
            )
    return tuple(map(tuple, matrix.tolist()))
