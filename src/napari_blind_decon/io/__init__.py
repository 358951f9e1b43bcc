"""Files in and out. `reading/` writes nothing, and `saving/` reads nothing."""
