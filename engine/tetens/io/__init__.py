"""Files in and out. Readers return plain data and know nothing of valuation."""
