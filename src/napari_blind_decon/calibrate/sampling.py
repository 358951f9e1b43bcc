"""How much of a movie is read to calibrate on."""

SAMPLE_PIXELS = (2_800_000, 17_000_000)  # the larger is taken only where the smaller is noisy or the field uneven
PAPER_PIXELS = 2**24
