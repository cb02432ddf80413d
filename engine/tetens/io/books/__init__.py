"""Books of policies, read in batches from frames, streams and files."""

from tetens.io.books.batch import Batch
from tetens.io.books.book import Book, Part
from tetens.io.books.opening import open_book
from tetens.io.books.options import Kind, ReadOptions

__all__ = ["Batch", "Book", "Kind", "Part", "ReadOptions", "open_book"]
