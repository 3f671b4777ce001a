"""Early exercise on paths: states, regressions, exercise rules and their bounds."""
