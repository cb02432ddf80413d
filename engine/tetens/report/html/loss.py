"""The chart of the whole book's loss, by the normal approximation."""

import math

import numpy as np

from tetens.portfolio.results.result import Result
from tetens.report.html import plot
from tetens.report.html.markup import Html, join, note, nothing, tag
from tetens.report.html.numbers import amounts_like, share
from tetens.report.html.totals import NONE_IN_FORCE, Row, shares_lives, total_of
from tetens.report.names import column_title, funds

_MOST_MARKS = 6
_DOMINANT = 0.05  # one policy's share of the variance


def no_chart(total: Row) -> Html | None:
    """What stands in the place of a chart of the loss, if there is nothing to draw."""
    mean = total["loss_mean"]
    if not total["policies"]:
        return nothing(NONE_IN_FORCE)
    # Less than this is rounding, and an axis could not tell its ends apart.
    if total["loss_sd"] <= 1e-9 * abs(mean):
        amount = amounts_like([mean])(mean)
        return nothing(f"The loss has no variance. It is {amount}, and so is every fund.")
    return None


def what_is_assumed(result: Result) -> str:
    lives = "Lives are independent"
    if shares_lives(result):
        lives = "Rows that share a life_id are one life. Different lives are independent"
    return (
        f"{lives} and the basis is taken as known, so the chart allows for neither a wrong basis "
        "nor a catastrophe."
    )


def loss_chart(result: Result) -> Html:
    total = total_of(result)
    mean, sd = total["loss_mean"], total["loss_sd"]
    if instead := no_chart(total):
        return instead
    marks = [
        (column_title(name), (total[name] - mean) / sd) for name in funds(total)[-_MOST_MARKS:]
    ]
    marks = sorted([("Mean", 0.0), *marks], key=lambda mark: mark[1])
    low, high = min(-3.8, marks[0][1] - 0.5), max(4.2, 1.35 * marks[-1][1] + 1.6)
    x = plot.Axis(mean + low * sd, mean + high * sd, plot.LEFT, plot.RIGHT)
    peak = plot.TOP + 8 * len(marks)

    def curve(start: float) -> str:
        heights = [
            (x(mean + z * sd), plot.BOTTOM - (plot.BOTTOM - peak) * math.exp(-z * z / 2))
            for z in np.linspace(start, high, 100)
        ]
        return plot.points([(heights[0][0], plot.BOTTOM), *heights, (plot.RIGHT, plot.BOTTOM)])

    parts = [tag("polygon", points=curve(low), class_="density")]
    parts += [tag("polygon", points=curve(z), class_="tail") for _, z in marks if z > 0]
    for k, (name, z) in enumerate(marks):
        # Each line is shorter than the last, so that it passes under the earlier labels.
        at, top, kind = x(mean + z * sd), 4 + 17 * k, "mean" if name == "Mean" else "fund"
        words = f"{name}: {x.write(mean + z * sd, sd / 100)}"
        parts.append(plot.line(at, top, at, plot.BOTTOM, kind))
        parts.append(plot.text(at + 5, top + 10, words, "start", kind))
    parts.append(plot.foot(x.ticks(9), x.title("Present value of the loss")))
    return join(
        [
            plot.chart("The normal approximation of the loss distribution", parts),
            note(
                "This is the normal curve with the book's exact mean and variance, not the exact "
                f"distribution. {what_is_assumed(result)}"
            ),
            *_caution(result, total["loss_variance"]),
        ]
    )


def _caution(result: Result, variance: float) -> list[Html]:
    if shares_lives(result):
        return []  # with covariance, a row's variance is no share of the book's
    # A row of several policies is on as many independent lives.
    each = (row["loss_variance"] / max(row["count"], 1) for row in result._profile.largest)
    if (most := max(each, default=0) / variance) < _DOMINANT:
        return []
    words = f"One policy carries {share(most)} of the variance, so the normal curve and the funds"
    return [tag("p", f"{words} are only a rough guide to this book.", class_="caution")]
