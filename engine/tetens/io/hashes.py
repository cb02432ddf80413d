"""Fingerprints of input files."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def hash_files(paths: Iterable[Path]) -> list[dict[str, Any]]:
    found = []
    for path in paths:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            found.append({"file": str(path), "bytes": file.tell(), "sha256": digest})
    return found
