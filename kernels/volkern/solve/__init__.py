"""Runs a method's plans until the tolerances are met."""
