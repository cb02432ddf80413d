"""The rows that carry most of the variance."""

import math

from tetens.portfolio.results.result import Result
from tetens.report.html.markup import Html, join, label, note, nothing, table, tag
from tetens.report.html.numbers import amounts_like, count, counted, share
from tetens.report.html.totals import shares_lives, total_of

_LONGEST_NAME = 40  # two of them share a row with seven figures
_HEADS = (
    "Policy",
    "Product",
    "Row",
    "Age",
    "Count",
    "Sum assured",
    "Loss SD",
    "Share",
    "Cumulative",
)


def largest_risks(result: Result) -> Html:
    total = total_of(result)
    rows = [row for row in result._profile.largest if row["loss_variance"] > 0]
    if not rows:
        return nothing("No policy has any variance.")
    sds = [math.sqrt(row["loss_variance"]) for row in rows]
    write = amounts_like([*sds, *(row["sum_assured"] for row in rows)])
    lines = []
    for row, sd in zip(rows, sds, strict=True):
        names = [label(name or "–", _LONGEST_NAME) for name in (row["policy_id"], row["product"])]
        sizes = [count(row[name]) for name in ("row", "age", "count")]
        lines.append([*names, *sizes, write(row["sum_assured"]), write(sd)])
    if shares_lives(result):
        words = (
            "Each row is taken alone. No shares are given, as the book's variance also has the "
            "covariance between policies on one life."
        )
    else:
        carried = 0.0
        for row, line in zip(rows, lines, strict=True):
            part = row["loss_variance"] / total["loss_variance"]
            carried += part
            line += map(share, (part, carried))
        among = counted(total["rows_valued"], "row", "rows")
        verb = "carries" if len(rows) == 1 else "carry"
        words = f"Of {among} valued, {len(rows)} {verb} {share(carried)} of the variance."
    return join(
        [
            tag("p", words),
            table(_HEADS[: len(lines[0])], lines, texts=2),
            note(
                "Rows count from 1 in the book's order, and ages are attained. The sum assured is "
                "for one policy, and for an annuity it is the amount a year. The standard "
                "deviation (SD) and the share are for the whole row."
            ),
        ]
    )
