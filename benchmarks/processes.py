"""Running whole processes, for their time and their memory."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence

Command = Sequence[object]

# A process starts with its parent's peak memory as its own, so a small one has to launch it.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def python(code: str, *arguments: object) -> Command:
    return [sys.executable, "-c", code, *arguments]


def tetens(*arguments: object) -> Command:
    """What the installed command runs, with this interpreter."""
    return python("import sys; from tetens.cli import main; sys.exit(main())", *arguments)


def run(command: Command, environment: Mapping[str, str] | None = None) -> str:
    """The command's standard output. A failure ends the benchmark."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, env={**os.environ, **(environment or {})})
    if done.returncode:
        said = done.stderr.decode(errors="replace")
        raise SystemExit(f"Status {done.returncode} from {' '.join(words[3:])}\n{said}")
    return done.stdout.decode(errors="replace")


def peak_bytes(command: Command) -> int:
    """The most memory that the command had resident. Not on Windows."""
    return int(run(python(_LAUNCHER, *command))) * (1 if sys.platform == "darwin" else 1024)
