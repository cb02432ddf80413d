"""Outputs appear together or not at all."""

import errno
import os
from pathlib import Path

import pytest

from tetens.errors import InputError
from tetens.io.results import TABLE_SUFFIXES, Outputs


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_bytes(b"old a")
    Path("b.csv").write_bytes(b"old b")


def contents():
    return {p.as_posix(): p.read_bytes() for p in Path().rglob("*") if p.is_file()}


def test_outputs_appear_only_at_the_end():
    with Outputs([]) as outputs:
        for name in ("a.csv", "c.csv.gz"):
            temporary = outputs.reserve(Path(name), TABLE_SUFFIXES)
            assert temporary.name.endswith(name[1:])
            temporary.write_bytes(b"new")
        outputs.reserve(Path("unused.csv"))
        assert contents()["a.csv"] == b"old a"
    assert contents() == {"a.csv": b"new", "b.csv": b"old b", "c.csv.gz": b"new"}


def test_interrupted_run_leaves_no_trace():
    before = contents()
    with pytest.raises(KeyboardInterrupt), Outputs([]) as outputs:
        outputs.reserve(Path("a.csv")).write_bytes(b"new")
        raise KeyboardInterrupt
    assert contents() == before


def test_target_locked_during_the_run_keeps_every_earlier_result(monkeypatch):
    replace, before = Path.replace, contents()

    def as_windows(old, new):
        if "b.csv" in (old.name, new.name):
            raise PermissionError
        return replace(old, new)

    monkeypatch.setattr(Path, "replace", as_windows)
    with pytest.raises(InputError, match=r"b\.csv: .* Excel"), Outputs([]) as outputs:
        for name in ("a.csv", "c.csv", "b.csv"):
            outputs.reserve(Path(name)).write_bytes(b"new")
    assert contents() == before


def test_folder_of_parts_replaces_the_earlier_one():
    for part in ("part-1.parquet", "part-0.parquet"):
        with Outputs([]) as outputs:
            parts = outputs.reserve(Path("r.parquet"))
            parts.mkdir()
            (parts / part).touch()
    assert sorted(contents()) == ["a.csv", "b.csv", "r.parquet/part-0.parquet"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("in/../a.csv", "is the input"),
        ("link.csv", "is the input"),
        ("in/r.csv", "is in the input folder"),
        ("in/../b.csv", "named for two outputs"),
        ("none/r.csv", "no folder"),
        ("r.docx", "names no format"),
        ("own.csv", "folder with other files"),
        ("parts.csv", "holds the input"),
    ],
)
def test_refused_target(name, message):
    for file in map(Path, ("in/0.csv", "own.csv/partners.csv", "parts.csv/part-0.csv")):
        file.parent.mkdir()
        file.touch()
    os.link("a.csv", "link.csv")
    with Outputs(map(Path, ("a.csv", "in", "parts.csv/part-0.csv"))) as outputs:
        outputs.reserve(Path("b.csv"))
        with pytest.raises(InputError, match=message):
            outputs.reserve(Path(name), TABLE_SUFFIXES)


@pytest.mark.parametrize("litter", [".DS_Store", "Thumbs.db", "desktop.ini", "._part-0.parquet"])
def test_what_a_file_browser_leaves_does_not_keep_a_folder(litter):
    Path("r.parquet").mkdir()
    for name in ("part-0.parquet", litter):
        Path("r.parquet", name).touch()
    with Outputs([]) as outputs:
        outputs.reserve(Path("r.parquet")).write_bytes(b"new")
    assert contents()["r.parquet"] == b"new"


def test_a_full_temporary_folder_is_named():
    with pytest.raises(InputError, match="make room in the temporary folder"), Outputs([]):
        raise OSError(errno.ENOSPC, "No space left on device")
