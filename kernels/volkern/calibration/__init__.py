"""From an option chain to a model and a market: read, clean, fit, report."""
