"""The plain job in Polars: gathers, on the streaming engine."""

import numpy as np
import plain_job as job
import polars as pl
from with_numpy import UNIT_TABLE, shape_number

_UNITS = [pl.Series(np.ascontiguousarray(column)) for column in UNIT_TABLE.T]
_PRODUCT = pl.col("product").to_physical()

Valued = tuple[pl.DataFrame, pl.DataFrame]


def by_commutation(book: pl.DataFrame) -> Valued:
    """Five result columns and their totals."""
    return _collect(commutation_query(book))


def by_unit_table(book: pl.DataFrame) -> Valued:
    """The same, by look-ups in a table of every shape of contract."""
    return _collect(unit_table_query(book))


def commutation_query(book: pl.DataFrame) -> pl.LazyFrame:
    age, duration = pl.col("issue_age"), pl.col("duration")
    end = pl.when(job.WHOLE_LIFE == _PRODUCT).then(job.OMEGA).otherwise(age + pl.col("term"))
    indices = {"code": _PRODUCT, "issue": age, "now": age + duration, "end": end}
    factors = {}
    for name, v, start in (("0", job.V, "issue"), ("1", job.V, "now"), ("2", job.V**2, "now")):
        d, m = job.commutation(v)
        inverse = _at(1 / d[:-1], start)
        factors[f"A{name}"] = (_at(m, start) - _at(m, "end")) * inverse
        factors[f"E{name}"] = _at(d, "end") * inverse
    legs = {"death": job.ON_DEATH, "survival": job.ON_SURVIVAL, "alive": job.WHILE_ALIVE}
    units = job.unit_values(
        [pl.col(name) for name in legs],
        (duration == 0).cast(pl.Float64),
        *((pl.col(f"A{name}"), pl.col(f"E{name}")) for name in "012"),
    )
    return (
        book.lazy()
        .with_columns(**{name: index.cast(pl.UInt32) for name, index in indices.items()})
        .with_columns(**factors, **{name: _at(leg, "code") for name, leg in legs.items()})
        .select(**job.scaled(units, pl.col("sum_assured")))
    )


def unit_table_query(book: pl.DataFrame) -> pl.LazyFrame:
    shape = (pl.col(name) for name in ("issue_age", "term", "duration"))
    return (
        book.lazy()
        .with_columns(row=shape_number(_PRODUCT.cast(pl.Int64), *shape).cast(pl.UInt32))
        .select(**job.scaled([_at(column, "row") for column in _UNITS], pl.col("sum_assured")))
    )


def _at(column: np.ndarray | pl.Series, index: str) -> pl.Expr:
    return pl.lit(pl.Series(column)).gather(pl.col(index))


def _collect(query: pl.LazyFrame) -> Valued:
    policies = query.collect(engine="streaming")
    return policies, policies.sum()
