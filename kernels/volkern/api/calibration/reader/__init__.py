"""Reads the chain files that vendors and users write."""
