"""Experience studies and pension plans."""
