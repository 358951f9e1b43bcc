"""Finding the phase mask behind a PSF with lobes, such as a double helix or a tetrapod."""
