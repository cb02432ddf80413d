"""What a valuation returns: its summary, cash flows and record."""
