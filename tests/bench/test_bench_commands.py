import sys
from types import SimpleNamespace

import compare
import files
import pytest
from processes import peak_bytes, python, run

from tetens.bench import timing
from tetens.bench.report import books_table
from tetens.cli import main


def table(text):
    """The cells of the Markdown rows in a text, by their first cell."""
    rows = (line.strip("|").split("|") for line in text.splitlines() if line.startswith("|"))
    return {first.strip(): [cell.strip() for cell in rest] for first, *rest in rows}


def test_calls_take_turns_and_keep_their_best_warm_time(monkeypatch):
    now, costs = [0], iter([1, 1, 7, 20, 5, 30, 6, 25])
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: sum(now)))
    assert timing.best_times([lambda: now.append(next(costs))] * 2, budget=10) == [5, 20]


def test_the_table_gives_time_over_the_floor():
    rows = table(books_table([timing.Timing("real", 1000, 50e6, 200e6)]))
    assert rows["real"] == ["1,000", "50.0 M", "200 M", "4.00"]


def test_bench_times_the_chosen_books(capsys):
    assert main(["bench", "--rows", "2e3", "--book", "string"]) == 0
    rows = table(capsys.readouterr().out)
    assert rows["string"][0] == "2,000"
    assert "plain" not in rows


@pytest.mark.parametrize("option", [("--rows", "0"), ("--book", "simple")])
def test_bench_refuses_a_bad_option(capsys, option):
    assert main(["bench", *option]) == 2
    assert option[1] in capsys.readouterr().err


def test_compare_prints_and_draws_each_baseline(capsys, tmp_path):
    pytest.importorskip("matplotlib")
    chart = tmp_path / "speed.svg"
    assert compare.main(["--baselines", "--rows", "2000", "--chart", str(chart)]) == 0
    rows, drawn = table(capsys.readouterr().out), chart.read_text("utf-8")
    for name in compare.BASELINES:
        assert float(rows[name][-1]) < 1e-10
        assert name in drawn


def test_compare_fails_when_answers_differ(capsys, monkeypatch):
    right = compare.BASELINES["NumPy, unit table"]
    monkeypatch.setattr(compare, "BASELINES", {"reversed": lambda book: right(book.reverse())})
    assert compare.main(["--baselines", "--rows", "500"]) == 1
    assert "reversed" in capsys.readouterr().err


def test_files_runs_only_the_chosen_part(capsys):
    files.main(["--scaling", "--sizes", "500", "1000", "--book", "plain"])
    out = capsys.readouterr().out
    assert out.count("## ") == 1
    assert table(out)["plain"][0] == "1,000"


@pytest.mark.skipif(sys.platform == "win32", reason="needs the resource module")
def test_peak_memory_is_that_of_the_command_alone():
    size = 100 * 2**20
    extra = peak_bytes(python(f"b'x' * {size}")) - peak_bytes(python("pass"))
    assert extra == pytest.approx(size, rel=0.2)


def test_a_failed_process_ends_the_benchmark():
    with pytest.raises(SystemExit, match="no such book"):
        run(python("raise SystemExit('no such book')"))
