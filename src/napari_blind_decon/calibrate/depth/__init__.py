"""Finding the 3D PSF, and judging whether it tells z."""
