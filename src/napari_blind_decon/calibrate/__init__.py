"""Finding a PSF from a movie, and judging it."""
