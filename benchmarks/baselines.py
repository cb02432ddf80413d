"""The hand-written versions of the plain job. Each returns its result columns and their totals."""

from collections.abc import Callable

import polars as pl
import with_numpy
import with_polars
from plain_job import Answers

BASELINES: dict[str, Callable[[pl.DataFrame], tuple[Answers, object]]] = {
    "NumPy, commutation columns": with_numpy.by_commutation,
    "NumPy, unit table": with_numpy.by_unit_table,
    "Polars, commutation columns": with_polars.by_commutation,
    "Polars, unit table": with_polars.by_unit_table,
}
