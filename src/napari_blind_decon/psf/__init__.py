"""What a PSF is, and how to align and measure one."""
