"""What every method on a grid shares: a program as grid code, and the actions of each date."""
