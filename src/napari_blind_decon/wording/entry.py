"""The form of the catalogue's entries."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal

from ..findings import Words

# Sentences with places for a finding's figures, or a function that takes the figures by name.
Entry = Words | Callable[..., Words]

MORE_DATA = "Use more frames or a larger region."
THINNER_LAYER = "Illuminate a thinner layer, as with TIRF or HILO."
RECALIBRATE = "Fix that in the calibration's movie, and run it again."
AT_TIMES_TWICE = "The true figure is at times twice that."


def words(says: str, remedy: str = "", *, details: str = "", flags: str = "") -> Words:
    """Return an entry. `says` is one short sentence, and `remedy` the one thing to do about it."""
    return Words(says=says, remedy=remedy, details=details, flags=flags)


def plain_number(value: float, digits: int = 4) -> str:
    """Return a number with so many significant digits, and never with an exponent."""
    rounded = Decimal(f"{value:.{digits}g}")
    return f"{rounded:,f}"


def from_file(text: str) -> Words:
    return words(text)


def inherited(doubt: str) -> Words:
    """Return the words for a doubt that was saved with a calibration, which are several sentences."""
    first, stop, rest = doubt.partition(". ")
    return words(first + stop.strip(), RECALIBRATE, details=rest)


BEAD_FAULTS = {
    "saturated": words("The beads saturate the camera, which flattens the PSF.", "Record them with less light."),
    "cut": words("Every bead lies at the edge of its stack, which cuts the PSF off.", "Record one in the middle."),
    "unlike": words("The beads differ from each other, as when they clump.", "Record single ones, further apart."),
    "dim": words("The beads are so dim that the PSF is noisy.", "Record more of them, or with more light."),
}
