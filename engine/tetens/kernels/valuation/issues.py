"""Policies that were issued on the same terms share one pricing.

A thread keeps the EPVs at issue that it found last, under a 128-bit digest of the row. They are for
a sum assured of 1 where that is only a scale, so a row's result is the same whether or not they
were kept.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.interest import is_whole
from tetens.kernels.assumptions.survival import born_in
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.work import Issue, Work

# Every input counts, unless it is listed here as playing no part in the EPVs at issue.
_IDLE = (
    at.SUM,
    at.COUNT,
    at.PREMIUM,
    at.DURATION,
    at.CLOCK,
    at.GROUP,
    at.PRESENT,
    at.TIME_IN_STATE,
)
TERMS = np.array([field for field in range(0, at.BENEFITS, at.STRIDE) if field not in _IDLE])
_FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


@inline
def scale_of(w: Work) -> float:
    """The sum assured, if all benefits are in proportion to it, and else 1."""
    p = w.policy[0]
    return p.sum_assured if p.step == 0 and p.maturity != p.maturity and p.sum_assured > 0 else 1.0


@inline
def _stirred(digest: tuple[np.uint64, np.uint64], word: np.uint64) -> tuple[np.uint64, np.uint64]:
    first, second = (digest[0] ^ word) * _FIRST, (digest[1] + word) * _SECOND
    return first ^ (first >> np.uint64(32)), second ^ (second >> np.uint64(29)) ^ digest[0]


@routine
def kept_for(w: Work) -> Issue:
    """The place for the policy's EPVs, which `is_known` if they are there."""
    p, digest = w.policy[0], (_FIRST, _SECOND)
    if not is_whole(p.age):  # ages to the day hardly ever recur
        w.issues[0].is_known = w.issues[0].first = w.issues[0].second = 0
        return w.issues[0]
    words = pointer(int64(w.block.ctypes.data) + 8 * p.row, np.uint64)
    usual = pointer(int64(w.usual_terms.ctypes.data), np.uint64)
    for k, field in enumerate(TERMS):
        if words[field] != usual[k]:  # few differ
            digest = _stirred(_stirred(digest, np.uint64(field)), words[field])
    digest = _stirred(digest, np.float64(p.sum_assured).view(np.uint64))
    for age in (p.age, p.second_age):
        cohort = np.floor(born_in(w.model, age + p.elapsed)) if w.model.improves else 0.0
        digest = _stirred(digest, np.float64(cohort).view(np.uint64))
    first, second = _stirred(digest, digest[1])
    issue = w.issues[int64(first) & (len(w.issues) - 1)]
    issue.is_known &= issue.first == int64(first) and issue.second == int64(second)
    issue.first, issue.second = int64(first), int64(second)
    return issue
