"""Whether to believe the PSF, the table and z, each on its own, and why. docs/trust.md is the manual."""
