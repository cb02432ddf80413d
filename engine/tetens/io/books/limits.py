"""Batch sizes, and the limits that only books have."""

from tetens.io.limits import MB

BATCH_ROWS = 500_000
# A wide book gets fewer rows a batch, so that memory does not grow with its width.
BATCH_CELLS = 8_000_000
BLOCK_BYTES = 32 * MB

COLUMNS = 16_384
TITLE_ROWS = 100
SAMPLE_ROWS = 300


def batch_rows(columns: int) -> int:
    return min(BATCH_ROWS, max(1, BATCH_CELLS // max(1, columns)))
