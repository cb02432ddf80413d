"""Tools built on the valuation."""
