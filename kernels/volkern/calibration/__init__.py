"""Cleans quotes and fits a model to them."""
