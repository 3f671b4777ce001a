"""The built-in contracts. Each file gives the terms of one, and any formula and controls."""
