"""The risk of a book: its totals, buckets, scenarios and explained profit."""
