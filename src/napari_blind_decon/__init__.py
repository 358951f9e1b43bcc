"""Blind deconvolution of fluorescence movies."""
