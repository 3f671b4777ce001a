"""The pricing methods. Each turns valuations into a plan, which solve/driver.py runs."""
