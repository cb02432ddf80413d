"""Result files: written in batches, and put in place only when a run has succeeded."""

from tetens.io.results.failures import write_text
from tetens.io.results.outputs import Outputs
from tetens.io.results.sinks import PARQUET_COMPRESSION
from tetens.io.results.tables import TABLE_SUFFIXES, Appender, write_batches

__all__ = [
    "PARQUET_COMPRESSION",
    "TABLE_SUFFIXES",
    "Appender",
    "Outputs",
    "write_batches",
    "write_text",
]
