import numpy as np
import pytest
from baselines import BASELINES
from peers import PEERS
from plain_job import COLUMNS, largest_gap

from tetens.bench.bases import plain_basis
from tetens.bench.books import plain
from tetens.bench.timing import valuation

BOOK = plain(40_000)


@pytest.fixture(scope="module")
def ours():
    return valuation(BOOK, plain_basis())[0]


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_agrees_with_tetens(ours, name):
    answers, totals = BASELINES[name](BOOK)
    assert largest_gap(answers, ours) < 1e-10
    assert np.ravel(totals) == pytest.approx(ours.select(COLUMNS).sum().row(0), rel=1e-10)


@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: peer.name)
def test_a_peer_agrees_with_tetens(ours, peer):
    if not peer.installed:
        pytest.skip("needs the peers extra")
    assert largest_gap(peer.prepare()(BOOK.head(200)), ours.head(200)) < 1e-10


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_one_wrong_cell_shows(ours, column, factor):
    answers = {name: ours[name].to_numpy().copy() for name in COLUMNS}
    answers[column][answers[column].argmax()] *= factor
    assert not largest_gap(answers, ours) < 1e-6
