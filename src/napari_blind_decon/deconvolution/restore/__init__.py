"""Deconvolving ordinary pictures and z-stacks, in which nothing blinks. A picture is a stack of one plane."""
