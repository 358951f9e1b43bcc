"""TIFF files, sets and folders. Where a page lies in its file is known only in here."""
