"""From Arrow buffers to blocks of typed rows, and back to result columns."""
