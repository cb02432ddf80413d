"""A disk that fills, made by a limit on the size of the process's files."""

import errno
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from tetens.cli import main

resource = pytest.importorskip("resource", reason="Windows has no limit on a file's size")

DATA = Path(__file__).parents[2] / "data"
FORMATS = ("parquet", "arrow", "csv", "csv.gz", "jsonl", "xlsx")
CENSUS = "experience experience_census.csv --event death --end 2025-12-31"
COMMANDS = [
    *(f"value policies.csv --out r.{suffix}" for suffix in FORMATS),
    *(f"value policies.csv --summary r.{suffix}" for suffix in ("json", "xlsx", "parquet")),
    *(f"sample 3000 --out r.{suffix}" for suffix in FORMATS),
    "value policies.csv --record r.json",
    "value policies.csv --report r.html",
    "init policies.csv --force --out r.toml",
    "table --out r.csv",
    f"{CENSUS} --report r.html",
    f"{CENSUS} --out r.parquet",
    "project projection_deaths.csv --projection r.toml",
    "project projection_deaths.csv --improvement r.xlsx",
    "pension pension_members.csv --basis pension_basis.toml --out r.parquet",
]


@contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("command", COMMANDS)
def test_the_file_and_the_cause_are_named_and_the_earlier_one_is_kept(
    command, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "data"))
    words = command.split()
    assert main(words) == 0
    earlier, names = Path(words[-1]).read_bytes(), set(Path().iterdir())
    for share in (0, 0.5, 0.9):
        capsys.readouterr()
        with room_for(int(share * len(earlier))):
            status = main(words)
        said = f"Error: {words[-1]}: cannot be written ({os.strerror(errno.EFBIG)});"
        assert (status, capsys.readouterr().err[: len(said)]) == (2, said)
        assert (Path(words[-1]).read_bytes(), set(Path().iterdir())) == (earlier, names)
