"""Speed, memory and coverage, each measured beside a peer. Run as `python -m benchmarks.NAME`."""
