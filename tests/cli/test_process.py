"""What only a real process shows: imports, signals and pipes."""

import errno
import io
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from tetens import __version__
from tetens.cli import console, main

TETENS = [sys.executable, "-m", "tetens"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def imports_and_messages(*words):
    command = [sys.executable, "-X", "importtime", "-m", "tetens", *words]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    names = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "tetens.cli" in names
    return {name.partition(".")[0] for name in names}, done.stderr


def test_version_and_a_bare_call(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"tetens {__version__}\n"
    assert main([]) == 0
    assert "demo" in capsys.readouterr().out
    assert main(["valu"]) == 2


def test_help_imports_nothing_heavy():
    imported, _ = imports_and_messages("--help")
    assert not imported & {"numba", "numpy", "polars", "pyarrow", "rich"}


def test_a_warm_run_compiles_nothing_and_draws_nothing(tmp_path):
    book = str(tmp_path / "book.csv")
    assert main(["sample", "100", "--out", book]) == main(["value", book]) == 0
    imported, messages = imports_and_messages("value", book)
    assert "Compiling" not in messages
    assert not imported & {"rich", "pandas", "fastexcel"}


@posix
@pytest.mark.parametrize("command", ["sample", "value"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_earlier_results_whole(tmp_path, command, name):
    number = getattr(signal, name)
    folder = tmp_path / "results"
    folder.mkdir()
    out = folder / "rows.csv.gz"
    out.write_bytes(b"earlier")
    source = "1e9" if command == "sample" else str(tmp_path / "book.parquet")
    if command == "value":
        assert main(["sample", "2e6", "--out", source]) == 0
    with subprocess.Popen(
        [*TETENS, command, source, "--out", str(out)],
        stderr=subprocess.PIPE,
        encoding="utf-8",
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not is_writing(folder):
                time.sleep(0.01)
            process.send_signal(number)
            _, err = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 130, err
    assert err.endswith("Stopped.\n") and "Traceback" not in err
    assert list(folder.iterdir()) == [out]
    assert out.read_bytes() == b"earlier"


def is_writing(folder):
    try:
        return any(path.stat().st_size for path in folder.glob(".*"))
    except FileNotFoundError:
        return False


@posix
def test_a_broken_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    buffered = {name: x for name, x in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run([*TETENS, "--help"], stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_signal_waits_until_the_compiler_returns():
    compiler = {"__name__": "llvmlite.binding", "signal": signal}
    with pytest.raises(KeyboardInterrupt), console.stop_on_signals():
        exec("signal.raise_signal(signal.SIGTERM); returned = True", compiler)
        for _ in range(6000):
            time.sleep(0.01)
    assert compiler["returned"]


@posix
def test_a_closed_terminal_leaves_no_temporary_files(tmp_path):
    import fcntl
    import termios

    def own_the_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    window, terminal = os.openpty()
    with subprocess.Popen(
        [*TETENS, "sample", "1e9", "--out", str(tmp_path / "rows.csv.gz")],
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        start_new_session=True,
        preexec_fn=own_the_terminal,
    ) as process:
        try:
            os.close(terminal)
            while b"rows" not in os.read(window, 4096):  # until the progress bar is drawn
                pass
            assert is_writing(tmp_path)
            os.close(window)
            assert process.wait(timeout=120) in (130, 141)
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


def test_a_closed_window_waits_for_the_run_to_clear_up():
    """As Windows calls the handler: on a thread of its own, ending the process afterwards."""
    handlers, order = [], []

    def close():
        order.append(handlers[0](0))  # Ctrl-C is left to the next handler
        order.append(handlers[0](2))

    system = threading.Thread(target=close)
    closing = console.stop_when_window_closes(lambda f: f, lambda f, on: handlers.append(f))
    with pytest.raises(KeyboardInterrupt), console.stop_on_signals(), closing:
        try:
            system.start()
            for _ in range(6000):
                time.sleep(0.01)
        finally:
            time.sleep(0.1)
            order.append("cleared")
    system.join()
    assert order == [False, "cleared", True]


@pytest.mark.parametrize(
    ("number", "status", "said"),
    [(errno.EINVAL, 141, ""), (errno.ENOSPC, 2, "Error: standard output cannot be written")],
    ids=["a closed pipe on Windows", "a full disk"],
)
def test_standard_output_that_fails(capsys, monkeypatch, number, status, said):
    class Failing(io.StringIO):
        def write(self, text):
            raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing())
        assert main(["table"]) == status
    assert capsys.readouterr().err.partition(" (")[0] == said
