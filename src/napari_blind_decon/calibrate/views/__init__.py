"""Two views of one specimen: the map between them, and their common z."""
