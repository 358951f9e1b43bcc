"""The names in Picasso's tables, which are both written and read."""

from ..fitting.columns import COLUMNS

FIELDS = {column.picasso: ours for ours, column in COLUMNS.items() if column.picasso}  # our column for each of its
IN_COUNTS = {"photons": "counts", "bg": "bg_counts"}  # Picasso has no columns for light in ADU
MOVED = {"y": "Moved along y (px)", "x": "Moved along x (px)"}  # in the YAML
