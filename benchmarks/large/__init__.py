"""Benchmarks of large cohorts. `python -m benchmarks.scale` runs them."""
