"""Measuring, aligning and preparing bare images of a PSF."""
