"""Tiles of simulated paths, for every method that needs them."""
