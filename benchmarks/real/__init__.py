"""Public real movies, as they are and altered in known ways."""
