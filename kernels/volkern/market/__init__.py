"""Spot, curves and dividends as resolved numbers, and the clock that turns dates into years."""
