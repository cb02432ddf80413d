"""The cache of compiled kernels: its key, and what happens when it fails."""

import os
import subprocess
import sys

import pytest

from tetens.kernels.runtime import caching


@pytest.mark.parametrize(
    "line",
    [
        "from tetens.kernels.inner.middle import x",
        "from tetens.kernels.inner import middle as m",
        "from tetens.kernels.inner import (\n    other,\n    middle,\n)",
        "import tetens.kernels.inner.middle",
        "def f():\n    from tetens.kernels.inner.middle import x",
    ],
)
def test_an_edit_in_a_subfolder_changes_the_fingerprint(line, tmp_path):
    (tmp_path / "inner" / "deep").mkdir(parents=True)
    top, leaf, apart = (tmp_path / name for name in ("top.py", "inner/deep/leaf.py", "apart.py"))
    top.write_text(line)
    (tmp_path / "inner" / "middle.py").write_text("from tetens.kernels.inner.deep.leaf import x")

    def after(file, text):
        file.write_text(text)
        caching._read.cache_clear()
        return caching.fingerprint(top, tmp_path)

    first = after(leaf, "from tetens.kernels import top\nx = 1")
    assert after(apart, "x = 5") == first
    assert after(leaf, "from tetens.kernels import top\nx = 2") != first


def run(tmp_path, prelude):
    script = (
        f"from tetens.kernels.runtime import caching\n{prelude}\n"
        "import numpy; from tetens.kernels.assumptions.laws import yearly_hazards as f\n"
        "out = numpy.empty(1); f(numpy.array([[0, 0.25, 0, 9, 0.0]]), out)\n"
        "print(out[0], sum(f.stats.cache_hits.values()))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    return subprocess.run(
        [sys.executable, "-c", script], env=environment, text=True, capture_output=True, check=True
    )


@pytest.mark.parametrize("broken", ["_quick_cache", "_Loader"])
def test_numba_caches_by_itself_if_our_hook_fails(broken, tmp_path):
    for hits in "01":
        assert run(tmp_path, f"caching.{broken} = None").stdout.split() == ["0.25", hits]


def test_a_full_disk_costs_only_the_cache(tmp_path):
    done = run(
        tmp_path,
        "from numba.core.caching import IndexDataCacheFile as File\n"
        "def full(*_): raise OSError(28, 'No space left on device')\n"
        "File.save = full",
    )
    assert done.stdout.split() == ["0.25", "0"]
    assert f"cannot be kept in {tmp_path / 'tetens'}: No space left" in done.stderr


@pytest.mark.parametrize(("prelude", "hits"), [("", "1"), ("sys.executable += '-gone'", "0")])
def test_a_stage_is_compiled_by_another_process_or_else_by_this(prelude, hits, tmp_path):
    script = f"""
import sys, numpy, polars, tetens
from tetens.kernels import layout, work
from tetens.kernels.valuation.pricing import price
from tetens.portfolio.engine import routes, stages
from tetens.runs.opening import open_reading
{prelude}
book = polars.DataFrame({{"product": ["whole_life"], "issue_age": [0], "sum_assured": [1]}})
basis = open_reading(book, tetens.Basis(interest=0, mortality={{"qx": [0.5, 1]}}))[1].basis
w = routes.engine_for(basis).workspaces.new(numpy.zeros(layout.FIELDS * layout.STRIDE))
stages.compile_ahead(lambda: w, work.PRICE)
stages.load_stages(w, work.PRICE)
print(w.stages[work.PRICE] != 0, sum(price.stats.cache_hits.values()))
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert said.split() == ["True", hits]
