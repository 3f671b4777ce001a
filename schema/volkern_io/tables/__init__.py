"""The one reader of tables, for chains, books and dividends: bytes to rows, numbers and dates.

The client sends files as they are, so its wheel leaves this package and its dependencies out.
"""
