"""Compiled loops: arrays in, arrays out. They know no product, column or file by name."""
