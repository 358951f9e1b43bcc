"""Finding, correcting and drawing molecules."""
