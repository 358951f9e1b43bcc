"""The second widget, "Deconvolve an image"."""
