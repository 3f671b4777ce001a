"""Vanillas as columns: their prices and implied vols, with the work for each row in a kernel."""
