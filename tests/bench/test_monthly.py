import numpy as np
import pytest
from monthly_job import Job, loss_of, points
from monthly_loops import with_numba, with_numpy

import tetens

OTHER = Job(lapses=(0.3, 0.01, 0.15), commission=(0.6, 0.2, 0.03), first_cost=75, inflation=0.06)


@pytest.mark.parametrize("in_force", [False, True])
@pytest.mark.parametrize("job", [Job(), OTHER], ids=["usual", "other"])
def test_tetens_agrees_with_the_loops(job, in_force):
    book = points(1500, in_force)
    accounts = with_numpy(book, job)
    assert with_numba(book, job) == pytest.approx(accounts, rel=1e-12)
    rows = tetens.value(book, job.basis(), future_business=True).policies
    size = accounts.sum(axis=0) + 1
    for name, expected in (
        ("loss_mean", loss_of(accounts)),
        ("epv_benefits", accounts[1]),
        ("epv_expenses", accounts[2] + accounts[3]),
    ):
        assert np.max(np.abs(rows[name].to_numpy() - expected) / size) < 1e-11, name
