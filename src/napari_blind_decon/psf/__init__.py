"""Estimating, aligning, measuring and judging a PSF."""
