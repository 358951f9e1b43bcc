"""The sentence that ends a comparison of two PSFs."""

from __future__ import annotations

NEITHER = "The frames can't tell which PSF is better"
CONCLUSIONS = {
    "recovered": "The recovered PSF is better: it fits the molecules better than the compared one.",
    "supplied": "The compared PSF is better: it fits the molecules better than the recovered one.",
    "alike": f"{NEITHER}: the difference is too small or too uncertain.",
    "trade-off": f"{NEITHER}: one fits more closely, and the other needs fewer spots.",
    "few molecules": f"{NEITHER}: they hold too few molecules.",
    "shapes": f"{NEITHER}: the molecules differ in shape, so no single image stands for them all.",
    "no psf": "No PSF was recovered, so neither can be called better.",
}
