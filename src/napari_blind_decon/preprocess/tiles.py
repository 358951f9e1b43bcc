"""Cutting the field into tiles, and a movie into stretches, one axis at a time."""

from __future__ import annotations

from itertools import pairwise

import numpy as np


def divided(whole: slice, count: int, overlap: int = 0) -> list[slice]:
    """Return `count` spans that cover the whole, each of which shares exactly `overlap` with the next.

    Their lengths differ by at most 1.
    """
    starts = _even_steps(whole.start, whole.stop - overlap, count + 1)
    return [slice(start, following + overlap) for start, following in pairwise(starts)]


def equal_spans(whole: slice, count: int, length: int) -> list[slice]:
    """Return `count` spans of exactly that `length`, spread evenly from one end of the whole to the other.

    Tiles that are stacked or transformed together need one size, so these may overlap or leave gaps.
    """
    return [slice(start, start + length) for start in _even_steps(whole.start, whole.stop - length, count)]


def widened(span: slice, margin: int, whole: slice) -> slice:
    """Return the span with a margin on each side, as far as the whole has room for it."""
    return slice(max(span.start - margin, whole.start), min(span.stop + margin, whole.stop))


def _even_steps(first: int, last: int, count: int) -> list[int]:
    return (first + np.linspace(0, last - first, count).astype(int)).tolist()
