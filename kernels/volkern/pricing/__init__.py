"""The front door: resolve a request, choose a method, refine to tolerance, and report."""
