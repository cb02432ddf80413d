"""The mark on a setting that `tetens init` had to make up."""

import re
from collections.abc import Collection
from pathlib import Path

from tetens.io import text
from tetens.io.settings import BASIS_BYTES

MARK = "# PLACEHOLDER"
_MARKED = re.compile(rf"\s*(\w+)\s*=.*\s{MARK}\b")


def placeholder_warnings(path: Path, overridden: Collection[str] = ()) -> list[str]:
    content = text.decode(text.read_head(path, BASIS_BYTES), str(path))
    marked = [
        f"{match[1]} (line {number})"
        for number, line in enumerate(re.split(r"\r\n?|\n", content), 1)
        if MARK in line and (match := _MARKED.match(line)) and match[1] not in overridden
    ]
    if not marked:
        return []
    return [
        f"{path} still has placeholders, so the figures rest on assumptions that nobody chose: "
        f"{', '.join(marked)}; set each one, and delete its {MARK} comment"
    ]
