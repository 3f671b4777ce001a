"""The pricing methods. Each turns jobs into a plan, which pricing/driver.py runs."""
