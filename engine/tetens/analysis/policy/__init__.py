"""One life or one policy: its functions, its course and its loss."""
