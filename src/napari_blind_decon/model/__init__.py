"""How a frame comes about: the PSF, the background, the sensor, and the likelihood that joins them."""
