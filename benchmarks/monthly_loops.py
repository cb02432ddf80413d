"""The monthly job written by hand. Each loop gives present values by [account, point]."""

import numba
import numpy as np
import polars as pl
from monthly_job import ACCOUNTS, Job, arrays


def with_numpy(book: pl.DataFrame, job: Job) -> np.ndarray:
    """A loop over months. The points are sorted so that those still running are the first."""
    dying, staying, commission, v, renewal = job.by_month()
    columns = arrays(book)
    order = np.argsort(columns[2] - columns[1], kind="stable")
    row, term, months, cover, count, premium = (column[order] for column in columns)
    # Before its issue a point pays nothing and stays for certain.
    lead, left = max(-int(months.min()), 0), term - months
    before = ((0, 0), (lead, 0))
    paying = np.pad(np.ones_like(commission), before[1])
    commission, dying = np.pad(commission, before[1]), np.pad(dying, before).ravel()
    staying = np.pad(staying, before, constant_values=1).ravel()
    month, alive = months + lead, np.ones(len(row))
    place = row * len(paying) + month
    annuity, claims, costs, earned = sums = np.zeros((len(ACCOUNTS), len(row)))
    for t, n in enumerate(np.searchsorted(-left, -np.arange(left.max()))):
        worth = alive[:n] * v[t]
        if t < lead:
            worth *= paying[t:].take(month[:n], mode="clip")
        annuity[:n] += worth
        claims[:n] += worth * dying[t:].take(place[:n], mode="clip")
        costs[:n] += worth * renewal[t]
        earned[:n] += worth * commission[min(t, len(paying) - 1) :].take(month[:n], mode="clip")
        alive[:n] *= staying[t:].take(place[:n], mode="clip")
    costs += job.first_cost * (months <= 0) * v[np.maximum(-months, 0)]
    found = np.empty_like(sums)
    found[:, order] = sums * count * [premium, cover, np.ones_like(cover), premium]
    return found


def with_numba(book: pl.DataFrame, job: Job) -> np.ndarray:
    """A compiled loop over points, and over each one's months."""
    found = np.empty((len(ACCOUNTS), book.height))
    _project(*arrays(book), *job.by_month(), job.first_cost, found)
    return found


@numba.njit(fastmath=True)
def _project(
    row: np.ndarray, term: np.ndarray, months: np.ndarray, cover: np.ndarray, count: np.ndarray,
    premium: np.ndarray, dying: np.ndarray, staying: np.ndarray, commission: np.ndarray,
    v: np.ndarray, renewal: np.ndarray, first_cost: float, found: np.ndarray,
) -> None:  # fmt: skip
    for i in range(len(row)):
        first, wait = max(months[i], 0), max(-months[i], 0)
        q, p, share = dying[row[i], first:], staying[row[i], first:], commission[first:]
        discount, upkeep, alive = v[wait:], renewal[wait:], count[i]
        annuity = claims = earned = 0.0
        costs = alive * first_cost * discount[0] if first == 0 else 0.0
        for t in range(term[i] - first):
            worth = alive * discount[t]
            annuity += worth
            claims += worth * q[t]
            costs += worth * upkeep[t]
            earned += worth * share[t]
            alive *= p[t]
        found[0, i], found[1, i] = annuity * premium[i], claims * cover[i]
        found[2, i], found[3, i] = costs, earned * premium[i]
