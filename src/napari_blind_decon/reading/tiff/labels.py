"""The names that ImageJ gives to the slices of a stack."""

from __future__ import annotations

from pathlib import Path

from .pages import open_tiff


def slice_labels(path: Path) -> list[str]:
    """Empty where the file has none."""
    with open_tiff(path) as tiff:
        labels = (tiff.imagej_metadata or {}).get("Labels", [])
    return [labels] if isinstance(labels, str) else list(labels)
