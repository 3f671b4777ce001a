"""The papers' comparisons, beside the figures that they give."""
