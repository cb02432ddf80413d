"""Tables whose columns are lined up with spaces, as the Human Mortality Database's are."""

import re
from collections import Counter
from collections.abc import Sequence

from tetens.io.cells import is_numeric

_SAMPLE_LINES = 200
_DELIMITER = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)")


def split_spaced(lines: Sequence[str]) -> list[list[str]] | None:
    """The cells of each line, the titles staying whole. None if that is not the layout."""
    sample = [(k, line.strip()) for k, line in enumerate(lines[:_SAMPLE_LINES]) if line.strip()]
    widths = [len(line.split()) if _is_values(line) else 0 for _, line in sample]
    counts = Counter(filter(None, widths))
    if 2 * counts.total() < len(sample) - 5 or not counts:
        return None
    width = counts.most_common(1)[0][0]
    first = next(k for k, found in enumerate(widths) if found)
    at, header = sample[first - 1] if first else (0, "")
    # A header of several words has wider gaps around it.
    for names in (header.split(), re.split(r" {2,}", header)):
        if len(names) == width and not _DELIMITER.search(header):
            return [*([x] for x in lines[:at]), names, *(x.split() for x in lines[at + 1 :])]
    return None


def _is_values(line: str) -> bool:
    words = line.split()
    numbers = sum(is_numeric(word) or word == "." for word in words)
    return numbers > 1 and 2 * numbers >= len(words) and not _DELIMITER.search(line)
