"""Finding where a table stands in a file: its headers, labels and columns."""
