"""The names and the spacing that ImageJ gives to the slices of a stack."""

from __future__ import annotations

from pathlib import Path

from ..pixel_size import length_in_nanometres
from .pages import open_tiff


def slice_labels(path: Path) -> list[str]:
    """Empty where the file has none."""
    with open_tiff(path) as tiff:
        labels = (tiff.imagej_metadata or {}).get("Labels", [])
    return [labels] if isinstance(labels, str) else list(labels)


def slice_spacing(path: Path) -> float | None:
    """In nm."""
    with open_tiff(path) as tiff:
        metadata = tiff.imagej_metadata or {}
    return length_in_nanometres(metadata.get("spacing"), metadata.get("zunit", metadata.get("unit")))
