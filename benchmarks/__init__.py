"""Measurements behind the figures in docs/. Run each from the top folder: python -m benchmarks.NAME."""
