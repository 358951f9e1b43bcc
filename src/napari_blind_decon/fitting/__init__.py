"""Fitting the molecules of a run of frames with a PSF."""
