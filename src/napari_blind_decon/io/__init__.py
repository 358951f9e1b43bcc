"""Movies in and results out."""
