"""The reserve by attained age and product."""

import numpy as np

from tetens.kernels.runtime.records import Floats
from tetens.portfolio.results.profile import MEASURES
from tetens.portfolio.results.result import Result
from tetens.report.html import plot
from tetens.report.html.markup import Html, join, label, note, nothing, table
from tetens.report.html.numbers import amounts_like, count
from tetens.report.html.totals import NONE_IN_FORCE, total_of

_POLICIES, _NET, _GROSS = map(MEASURES.index, ("policies", "net_reserve", "loss_mean"))


def reserve_by_age(result: Result) -> Html:
    sums = result._profile.by_age
    if sums is None or not sums.any():
        return nothing(NONE_IN_FORCE)
    names, sums = _largest_products(result._reading.labels("product"), sums)
    colours = plot.COLOURS[: len(names)]
    total = total_of(result)
    scale = total["epv_benefits"] + total["epv_expenses"]
    # At issue a reserve is 0 but for rounding, which must not be drawn as if it were a shape.
    if np.abs(sums[_GROSS]).max() <= 1e-10 * abs(scale):
        drawn = nothing("The gross premium reserve is 0 at every age.")
    else:
        ages = np.flatnonzero(sums[_POLICIES].any(axis=0))
        shown, titles = (
            sums[_GROSS, :, ages[0] : ages[-1] + 1],
            ("Attained age", "Gross premium reserve"),
        )
        bars = plot.stacked_bars(shown, colours, int(ages[0]), titles)
        drawn = plot.chart("The gross premium reserve by attained age and product", [bars])
    products = np.column_stack([sums.sum(axis=2), sums.sum(axis=(1, 2))])
    write = amounts_like([scale, *products[[_NET, _GROSS]].ravel()])
    rows = [
        [name, count(x[_POLICIES]), write(x[_NET]), write(x[_GROSS])]
        for name, x in zip([*map(plot.keyed, colours, names), "Total"], products.T, strict=True)
    ]
    return join(
        [
            drawn,
            table(
                ["Product", "Policies", "Net reserve", "Gross premium reserve"], rows, total=True
            ),
            note(
                "Age is issue age plus duration, rounded down. Reserves are not floored at 0: a "
                "product whose reserve at an age is negative is drawn below the line."
            ),
        ]
    )


def _largest_products(names: list[str], sums: Floats) -> tuple[list[str], Floats]:
    """Those in the book, largest first. Any that there are no colours for become one."""
    order = np.argsort(-np.abs(sums[_GROSS]).sum(axis=1), kind="stable")
    order = order[sums[_POLICIES, order].any(axis=1)]
    if len(order) <= len(plot.COLOURS):
        return [label(names[k]) for k in order], sums[:, order]
    own, rest = np.split(order, [len(plot.COLOURS) - 1])
    merged = np.concatenate([sums[:, own], sums[:, rest].sum(axis=1, keepdims=True)], axis=1)
    return [*(label(names[k]) for k in own), f"{len(rest):,} other products"], merged
