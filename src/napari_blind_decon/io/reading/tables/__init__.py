"""Tables of localisations: ours, and those of other programs."""
