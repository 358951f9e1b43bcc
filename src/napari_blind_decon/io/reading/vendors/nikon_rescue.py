"""The size of the frames of an ND2 file that was cut off before it stated that."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....errors import InputError
from ....stack import LARGEST_SIDE
from ..files import SourceFile
from .nikon_chunks import TIME_BYTES, Chunks, chunk_at

PROBED_BYTES = 2**23
CLEAR_LEAD = 5  # standard errors of a correlation; chance gives that less than once in a million


def attributes_of(source: SourceFile, frames: Chunks, metadata: dict[str, Any]) -> tuple[dict[str, int], str]:
    """Return the attributes that the file would have had, and a notice. Only plain 16-bit frames can be made out."""
    lengths = {length - TIME_BYTES for _, length in frames.values()}
    length = min(lengths)
    colours = max(metadata.get("sPicturePlanes", {}).get("uiCompCount", 1), 1)
    shape = None
    if len(lengths) == 1 and length > 0 and not length % (2 * colours):
        starts = [start for start, _ in frames.values()][:: len(frames) * length // PROBED_BYTES + 1]
        chunks = filter(None, (chunk_at(source, start) for start in starts))
        data = np.array([np.frombuffer(source.read_at(at + TIME_BYTES, length), "u1") for _, at, _ in chunks])
        if _has_16_bits(data.reshape(len(data), -1, colours, 2)):
            shape = _likeliest_shape(data.view("<u2").reshape(len(data), -1, colours))
    if shape is None:
        raise InputError(
            f"{source.name} is cut off before the size of its {len(frames)} frames, and they don't show it. "
            "If the recording was interrupted, open it in NIS-Elements and save it anew. Otherwise copy it again."
        )
    attributes = {"uiHeight": shape[0], "uiWidth": shape[1], "uiWidthBytes": length // shape[0], "uiComp": colours}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": max(frames) + 1}
    return attributes, (
        f"The file is cut off before the size of its frames. They were made out to be {shape[0]} × {shape[1]} px of "
        "16 bits: check that the picture looks right."
    )


def _has_16_bits(pairs: np.ndarray) -> bool:
    """Return whether each pair of bytes is one pixel.

    The two then differ on average, unlike two 8-bit pixels, and neighbouring pairs agree, unlike a float's halves.
    """
    means = pairs[:, : pairs.shape[1] // 2 * 2].reshape(-1, 2, *pairs.shape[2:]).mean(axis=0)
    return bool(np.abs(means[0] - means[1]).max() < 0.2 * np.abs(means[..., 0] - means[..., 1]).max())


def _likeliest_shape(pixels: np.ndarray) -> tuple[int, int] | None:
    """Return the frames' height and width, or None if no width stands out. The axes are (frame, pixel, colour).

    At the true width, each row's detail is clearly most like that of the row below.
    """
    count = pixels.shape[1]
    widths = [w for w in range(12, LARGEST_SIDE + 1) if not count % w and 12 <= count // w <= LARGEST_SIDE]
    detail = pixels[:, 2:].astype(np.float32) - pixels[:, :-2]
    detail = np.sign(detail) * np.sqrt(np.abs(detail))  # or a few hot pixels would decide
    power = float(np.mean(detail**2)) + 1e-30
    likeness = {width: float(np.mean(detail[:, width:] * detail[:, :-width])) / power for width in widths}
    *_, second, best = sorted([0, 0, *likeness.values()])
    if (best - second) * (detail.size / 3) ** 0.5 < CLEAR_LEAD:
        return None
    width = max(likeness, key=likeness.__getitem__)
    return count // width, width
