"""The summary: totals by group, with the fund at each percentile."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from tetens.basis.conditions import Condition, is_sex
from tetens.errors import InputError
from tetens.io.settings import is_number
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.schema import AMOUNTS
from tetens.portfolio.intake.distinct import distinct
from tetens.portfolio.intake.reading import Reading
from tetens.portfolio.valuation.totals import Part, joined, merge

_SIZES = ("policies", "sum_assured", "annuity_amount")
_PREMIUMS = {"epv_premiums": at.CHARGED, "premium_income": at.INCOME}
_DOUBTFUL = 0.15  # a skewness that moves the 99.5% fund by about 0.14 standard deviations


def fund_name(percentile: float, stem: str = "fund") -> str:
    """0.995 gives fund_99_5."""
    return f"{stem}_" + f"{100 * percentile:.12f}".rstrip("0").rstrip(".").replace(".", "_")


def check_percentiles(percentiles: float | Sequence[float]) -> tuple[float, ...]:
    listed = list(percentiles) if isinstance(percentiles, Sequence | np.ndarray) else [percentiles]
    for p in listed:
        if not is_number(p) or not 0 < p < 1:
            cure = (
                f"for {p:g}%, write {p / 100:g}" if is_number(p) and 1 < p < 100 else "such as 0.95"
            )
            raise InputError(f"the percentile {p!r} must be a number between 0 and 1; {cure}")
    return tuple(dict.fromkeys(map(float, listed)))


def sorted_groups(reading: Reading, parts: Sequence[Part]) -> Part:
    """The parts merged, with a coded column's spellings made one, in the order of their keys."""
    whole = merge(parts)
    if not whole.keys or not len(whole.sums):
        return whole
    keys = [_ours(reading, by, key) for by, key in zip(reading.by, whole.keys, strict=True)]
    whole = merge([Part(keys, whole.sums)])
    orders = []
    for key in whole.keys:
        if key.dtype in (pl.String, pl.Categorical):
            # Text that is all numbers, as from a CSV file, sorts as numbers.
            key = key.cast(pl.String)
            orders.append(key.cast(pl.Float64, strict=False))
        orders.append(key)
    frame = pl.DataFrame({str(k): order for k, order in enumerate(orders)})
    order = frame.select(pl.arg_sort_by(frame.columns, nulls_last=True)).to_series().to_numpy()
    return Part([key.gather(order) for key in whole.keys], whole.sums[order])


def group_numbers(reading: Reading, groups: Part, keys: Sequence[pl.Series]) -> Indexes:
    """Which of the sorted groups each row with these keys is in."""
    codes, firsts = distinct(keys)
    both = [
        _one_spelling(by, joined([known, _ours(reading, by, key.gather(firsts))]))
        for by, known, key in zip(reading.by, groups.keys, keys, strict=True)
    ]
    return distinct(both)[0][len(groups.sums) :].astype(np.int32)[codes]


def _one_spelling(by: str, key: pl.Series) -> pl.Series:
    """Each sex under the shortest of the spellings that the book has for it."""
    if not is_sex(by) or key.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return key
    given, meaning, spellings = key.to_list(), Condition(by, (), ()).key, dict[str, str]()
    for label in sorted(filter(None, set(given)), key=lambda x: (len(x), x)):
        spellings.setdefault(meaning(label), label)
    ours = [label and spellings[meaning(label)] for label in given]
    return key if ours == given else pl.Series(ours, dtype=pl.String)


def _ours(reading: Reading, by: str, key: pl.Series) -> pl.Series:
    """Grouping by our name for a coded column gives our labels. The user's header keeps theirs."""
    name = reading.by[by]
    if name not in reading.codes or naming.key(by) != naming.key(name):
        return _one_spelling(by, key)
    given, labels = key.to_list(), reading.labels(name)
    codes = [reading.code(name, label) for label in given]
    ours = [labels[int(c)] if c >= 0 else x and str(x) for c, x in zip(codes, given, strict=True)]
    return key if ours == given else pl.Series(ours, dtype=pl.String, strict=False)


def key_columns(
    reading: Reading, keys: Sequence[pl.Series], taken: Sequence[str]
) -> list[pl.Series]:
    """The groups' columns under their names. One that a total also has gets a suffix."""
    names = [f"{name}_group" if name in taken else name for name in reading.by]
    return [key.alias(name) for name, key in zip(names, keys, strict=True)]


def _with_total(groups: Part) -> Floats:
    """By [what is summed, row of the summary]."""
    sums = np.ascontiguousarray(groups.sums.T)
    # Summing along a row is pairwise, and so keeps its digits over many groups.
    return np.column_stack([sums, sums.sum(axis=1)]) if groups.keys else sums


def fund_warnings(groups: Part, summary: pl.DataFrame, curable: bool) -> list[str]:
    """Σ variance × amount at risk / sd³ is about the skewness, or more, and costs nothing."""
    sd = summary["loss_sd"].to_numpy()
    with np.errstate(all="ignore"):
        exposed, lives = _with_total(groups)[[at.TOTALS - 1, at.RESULTS]]
        doubtful = (exposed / sd**3 > _DOUBTFUL) & (sd > 0) & (lives > 0)
    if not doubtful.any() or not any(name.startswith("fund_") for name in summary.columns):
        return []
    count = len(doubtful) - 1
    where = f"{np.count_nonzero(doubtful[:-1]):,} of the {count:,} groups"
    return [
        f"the normal fund is doubtful for {'this book' if doubtful[-1] else where}, as a few "
        "deaths can move the loss far"
        + "; `tetens risk` gives the fund from its true distribution"
        * curable
    ]


def summarise(
    reading: Reading,
    groups: Part,
    covariances: Floats | None,
    percentiles: Sequence[float],
    extra: Sequence[str],
) -> pl.DataFrame:
    sums = _with_total(groups)
    valued, ended, refused, excluded = sums[at.IN_FORCE_ROWS : at.TOTALS_WIDTH].astype(np.int64)
    columns = {
        "rows": valued + ended + refused + excluded,
        "rows_valued": valued,
        "rows_not_in_force": ended,
        "rows_rejected": refused,
        "rows_excluded": excluded,
        **{name: sums[at.RESULTS + k] for k, name in enumerate(_SIZES)},
        **{name: sums[k] for k, name in enumerate(AMOUNTS) if name != "premium_annuity"},
    }
    if covariances is not None:
        columns["loss_variance"] = np.maximum(columns["loss_variance"] + covariances, 0)
    columns["loss_sd"] = sd = np.sqrt(columns["loss_variance"])
    for p in percentiles:
        columns[fund_name(p)] = columns["loss_mean"] + NormalDist().inv_cdf(p) * sd
    columns |= {name: sums[at.total_of(field)] for name, field in _PREMIUMS.items()}
    columns |= {name: sums[at.TOTALS_WIDTH + k] for k, name in enumerate(extra)}
    keys = [key.extend_constant(None, 1) for key in key_columns(reading, groups.keys, [*columns])]
    return pl.DataFrame([*keys, *(pl.Series(name, values) for name, values in columns.items())])
