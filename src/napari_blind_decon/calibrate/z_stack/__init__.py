"""Learning the optics from an ordinary z-stack, in which nothing blinks."""
