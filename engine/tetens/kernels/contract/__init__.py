"""The one place that knows contracts: their dates, their payments and their premiums."""
