"""Deconvolved frames, computed when they are asked for."""
