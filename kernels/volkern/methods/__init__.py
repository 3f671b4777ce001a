"""The pricing methods. Each turns valuations into a plan, which pricing/driver.py runs."""
