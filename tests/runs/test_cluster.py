"""Runs on a real scheduler and worker processes, all on loopback."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import tetens
from tetens.cli import main
from tetens.runs.cluster import connect
from tetens.runs.workers import Workers

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
FILES, ROWS = 24, 5000


@pytest.fixture(scope="module")
def client():
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=private,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def book(tmp_path):
    rng, folder = np.random.default_rng(0), tmp_path / "book"
    folder.mkdir()
    for k in range(FILES):
        columns = {
            "policy_id": np.arange(ROWS) + k * ROWS,
            "product": rng.choice(["term", "endowment", "annuity"], ROWS),
            "issue_age": rng.integers(20, 60, ROWS),
            "sum_assured": rng.uniform(1e3, 1e6, ROWS),
            "term": rng.integers(10, 30, ROWS),
            "duration": rng.integers(0, 10, ROWS),
        }
        pl.DataFrame(columns).write_parquet(folder / f"{k:02d}.parquet")
    return folder


def spoil(book):
    for name in ("03.parquet", "17.parquet"):
        frame = pl.read_parquet(book / name)
        frame[7, "issue_age"] = -1
        frame.write_parquet(book / name)


def assert_same(result, expected):
    assert_frame_equal(result.policies, expected.policies, check_exact=True)
    assert_frame_equal(result.summary, expected.summary, rel_tol=1e-12, abs_tol=0)


def test_workers_need_none_of_the_basis_files(client, book, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("age,qx\n" + "".join(f"{x},{0.001 * 1.05**x}\n" for x in range(111)))
    basis = tetens.Basis(interest=0.03, mortality=table)
    table.unlink()
    out = tmp_path / "results.parquet"
    result = tetens.value(book, basis, "product", out=out, cashflows=True, scheduler=client)
    expected = tetens.value(book, basis, "product", cashflows=True)
    assert_same(result, expected)
    assert_frame_equal(result.cashflows, expected.cashflows, rel_tol=1e-11)
    assert_frame_equal(pl.read_parquet(out), expected.policies, check_exact=True)
    record = json.loads(pl.read_parquet_metadata(max(out.iterdir()))["tetens"])
    assert record["rows"]["in"] == FILES * ROWS


def test_workers_value_waiting_periods(client):
    basis = Path(__file__).parents[2] / "data" / "health_basis.toml"
    row = {"product": "disability_income", "issue_age": 40, "term": 20, "sum_assured": 1}
    frame = pl.DataFrame([row | {"waiting_period": weeks / 52} for weeks in (0, 4, 13, 26)])
    result = tetens.value(frame, basis, cashflows=True, scheduler=client)
    expected = tetens.value(frame, basis, cashflows=True)
    assert_same(result, expected)
    assert_frame_equal(result.cashflows, expected.cashflows, rel_tol=1e-11)
    assert (result.policies["epv_benefits"].diff()[1:] < 0).all()


def test_a_frame_comes_back_in_order(client, book):
    frame = pl.read_parquet(book)
    assert_same(tetens.value(frame, scheduler=client), tetens.value(frame))


def test_bad_rows_get_the_same_message_and_leave_nothing(client, book, tmp_path):
    spoil(book)
    with pytest.raises(tetens.InputError, match="2 rows cannot") as here:
        tetens.value(book)
    with pytest.raises(tetens.InputError) as there:
        tetens.value(book, out=tmp_path / "results.parquet", scheduler=client.scheduler.address)
    assert str(there.value) == str(here.value)
    assert [path.name for path in tmp_path.iterdir()] == ["book"]


def test_rejects_come_back_in_order(client, book, tmp_path):
    spoil(book)
    result = tetens.value(book, out=tmp_path / "results.csv", rejects=True, scheduler=client)
    assert result.rejects["reject_row"].to_list() == [3 * ROWS + 8, 17 * ROWS + 8]
    assert result.policies.height == FILES * ROWS - 2


def test_every_row_is_there_once_after_a_worker_is_killed(client, book, tmp_path):
    before = set(client.run(os.getpid).values())
    killed = []

    def kill(rows, share):
        if not killed:
            killed.append(min(before))
            os.kill(killed[0], 9)

    result = tetens.value(
        book, by="product", out=tmp_path / "r.parquet", scheduler=client, progress=kill
    )
    assert_same(result, tetens.value(book, by="product"))
    assert not list((tmp_path / "r.parquet").glob(".*"))
    client.wait_for_workers(2)
    assert killed[0] not in client.run(os.getpid).values()


def test_the_command_starts_its_own_cluster(book, tmp_path):
    out = tmp_path / "summary.csv"
    command = [sys.executable, "-m", "tetens", "value", book, "--workers", "2", "--summary", out]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    assert_frame_equal(pl.read_csv(out), tetens.value(book).summary, rel_tol=1e-12)


def test_workers_and_a_scheduler_together_are_refused(book, capsys):
    assert main(["value", str(book), "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "not both" in capsys.readouterr().err


def test_a_local_cluster_listens_on_loopback_only():
    def listening(process):
        return {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}

    with connect(1, None) as own:
        pids = [os.getpid(), *own.run(os.getpid).values()]
        assert set().union(*(listening(psutil.Process(pid)) for pid in pids)) == {"127.0.0.1"}


@pytest.fixture
def odd_one(client):
    """Runs some statements on one worker only, and others when the test is over."""
    address, undo = max(client.nthreads()), []

    def run(statements, afterwards):
        undo.append(afterwards)
        client.run(
            exec, f"import os, sys, tetens._version as v; {statements}", {}, workers=[address]
        )
        return address

    yield run
    for statements in undo:
        client.run(exec, f"import os, sys; {statements}", {}, workers=[address])


def test_every_worker_s_version_is_checked(client, book, odd_one):
    undo = f"sys.modules['tetens._version'].VERSION = {tetens.__version__!r}"
    address = odd_one("v.VERSION = '0.0.1'", undo)
    with pytest.raises(tetens.InputError, match=f"{address} has tetens 0.0.1, not"):
        tetens.value(book, scheduler=client)


def test_a_worker_without_tetens(client, book, odd_one, tmp_path):
    hide = "sys.kept = sys.modules['tetens']; sys.modules['tetens'] = None"
    address = odd_one(hide, "sys.modules['tetens'] = sys.kept")
    with pytest.raises(tetens.InputError, match=f"{address} cannot import tetens"):
        tetens.value(book, scheduler=client, out=tmp_path / "r.parquet")
    assert [path.name for path in tmp_path.iterdir()] == ["book"]


def test_workers_need_not_share_the_working_folder(client, book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_same(tetens.value("book", scheduler=client, out="r.parquet"), tetens.value(book))


def test_paths_that_workers_cannot_see(client, book, tmp_path, monkeypatch):
    """The files go, or change, once the caller has looked at them."""
    with pytest.raises(tetens.InputError, match="cannot see the folder"):
        Workers(client, [], tmp_path / "only here")
    first, check = book / "00.parquet", Workers.check
    sound = first.read_bytes()
    for change, message in (
        (first.unlink, "cannot see it"),
        (lambda: first.write_bytes(b"other"), "has another file there"),
    ):
        first.write_bytes(sound)
        changes = [change]

        def changed_first(workers, changes=changes):
            while changes:
                changes.pop()()
            check(workers)

        monkeypatch.setattr(Workers, "check", changed_first)
        with pytest.raises(tetens.InputError, match=f"00.parquet: the worker .* {message}"):
            tetens.value(book, scheduler=client)


def test_a_script_without_a_guard_is_told_of_it(book, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import tetens\ntetens.value({str(book)!r}, workers=1)\n", encoding="utf-8")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert 'if __name__ == "__main__":' in run.stderr.splitlines()[-1]
    assert run.stderr.count("Traceback") == 1, run.stderr


def test_an_offices_run_is_the_same_on_a_cluster(client, book):
    (book / "copy.parquet").write_bytes((book / "05.parquet").read_bytes())
    basis = tetens.Basis(
        interest=[
            {"when": {"product": "term"}, "spot": [0.01, 0.02], "period": "month"},
            {"rate": 0.03},
        ],
        mortality={"table": "sult", "multiple": [0.7, 0.9]},
        expenses=[{"when": {"issue_age": {"max": 40}}, "commission": [0.5, 0.02]}, {}],
        lapse={"rates": [0.1], "frequency": "monthly"},
    )
    options = {"by": "product", "where": {"duration": 3}, "valuation_date": "2026-12-31"}
    here, there = (tetens.value(book, basis, scheduler=x, **options) for x in (None, client))
    assert_frame_equal(there.summary, here.summary, rel_tol=1e-12)
    assert_frame_equal(there.policies, here.policies)
    copies = pl.read_parquet(book / "copy.parquet").filter(duration=3).height
    assert there.warnings == here.warnings
    assert f"{copies} rows with the policy_id" in "".join(there.warnings)
    assert there.summary["rows_excluded"][-1] == (FILES + 1) * ROWS - there.policies.height > 0
