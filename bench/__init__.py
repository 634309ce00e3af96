"""Benchmarks: `python -m bench.speed`, and one script per paper in `papers/`."""
