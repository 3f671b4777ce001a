"""Sensitivities: the inputs that can move, and derivatives as sums over bumped scenarios."""
