"""What a camera adds to the molecules: background, defects and noise."""
