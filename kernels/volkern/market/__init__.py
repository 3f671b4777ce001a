"""Spot, curves and dividends as resolved numbers."""
