"""From a book's own columns to those that the kernels read."""
