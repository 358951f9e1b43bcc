"""Decoding a page's strips or tiles. Newer releases of tifffile pad a damaged one, which here is always an error."""

from __future__ import annotations

import math

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, FILLORDER, PREDICTOR

# These codecs give bytes, however many. The others give a whole image, or fail.
_BYTE_CODECS = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.PACKBITS,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PIXTIFF,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
    COMPRESSION.ZSTD_DEPRECATED,
)
# LZW has no checksum, and decodes the zeros of a block that never reached the disk. No encoder writes this many,
# since it gives a repeated pixel a code of its own.
_LZW_HOLE = bytes(16)


def decoded(page: tifffile.TiffPage) -> np.ndarray:
    """Return all samples of a page. Raises ValueError if a strip or tile holds fewer pixels than it should."""
    if page.is_contiguous or page.compression not in _BYTE_CODECS:
        return page.asarray(maxworkers=1)
    pixels, file = np.empty(page.shaped, page.dtype), page.parent.filehandle
    for index in range(math.prod(page.chunked)):
        file.seek(page.dataoffsets[index])
        stored = file.read(page.databytecounts[index])
        segment, (sample, plane, top, left, _), shape = page.decode(stored, index)
        if segment is None or _is_incomplete(page, stored, segment):
            raise ValueError(f"its {'tile' if page.is_tiled else 'strip'} {index} is incomplete")
        place = pixels[sample, plane : plane + shape[0], top : top + shape[1], left : left + shape[2]]
        place[...] = segment[: place.shape[0], : place.shape[1], : place.shape[2]]
    return pixels


def _is_incomplete(page: tifffile.TiffPage, stored: bytes, segment: np.ndarray) -> bool:
    """Return whether the stored bytes lack some of the decoded `segment`, which is (planes, rows, columns, samples)."""
    if page.compression == COMPRESSION.LZW and _LZW_HOLE in stored:
        stored = stored[: stored.index(_LZW_HOLE) + 2]  # the code that ends the data may itself end in zeros
    elif not _may_be_padded(page, segment):
        return False
    if page.fillorder == FILLORDER.LSB2MSB:
        stored = bytes(imagecodecs.bitorder_decode(stored))
    planes, rows, columns, samples = segment.shape
    bits_in_row = columns * int(np.broadcast_to(page.bitspersample, samples).sum())
    content = tifffile.TIFF.DECOMPRESSORS[page.compression](stored, out=segment.nbytes)
    return len(content) < planes * rows * math.ceil(bits_in_row / 8)


def _may_be_padded(page: tifffile.TiffPage, segment: np.ndarray) -> bool:
    """Return whether the last stored value may be padding. Sound data seldom end so, and are decoded only once."""
    last_row = segment[-1, -1, :, -1]
    if "GDAL_NODATA" in page.tags or page.predictor not in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL):
        return True
    is_difference = page.predictor == PREDICTOR.HORIZONTAL and len(last_row) > 1
    return bool(last_row[-1] == (last_row[-2] if is_difference else 0))
