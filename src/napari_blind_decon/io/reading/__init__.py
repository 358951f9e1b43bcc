"""Movies in: one reader for each format, behind the protocol in `reader.py`."""
