"""Telling a file's dialect, and tabulating its planes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from .micromanager import NDTIFF_INDEX, ndtiff_layout, stack_layout
from .ome import ome_layout
from .pages import open_tiff, read_page
from .planes import Layout, Planes, tabulate
from .single_file import single_file_layout

_GREY_PROBES = 5


def planes_of_file(path: Path, check: Callable[[], None], *, is_part: bool = False) -> Planes:
    """The planes of a file, and of the rest of its set if it declares one."""
    with open_tiff(path) as tiff:
        layout = _layout(tiff, path, check)
        return tabulate(layout, grey=_is_grey(layout), is_part=is_part)


def _layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout:
    layout, lost = None, None
    if tiff.is_ndtiff:
        layout, lost = ndtiff_layout(tiff, path, check), f"Its {NDTIFF_INDEX}"
    elif tiff.is_micromanager:
        layout = stack_layout(tiff, path, check)
    if layout is None and tiff.is_ome:
        try:
            layout = ome_layout(tiff.pages.first.description, path, check)
        except ElementTree.ParseError:
            layout = None
        lost = "The OME metadata"
    if layout is not None:
        return layout
    layout = single_file_layout(tiff, path, check)
    warning = (
        f"{lost} is missing or unreadable, so only {path.name} is read, and its images are taken in their order. "
        "If it has several channels or positions, they are mixed: restore the whole set."
    )
    return replace(layout, notices=[*layout.notices, warning]) if lost else layout


def _is_grey(layout: Layout) -> bool:
    """Whether red, green and blue are the same wherever they are compared. A fourth sample is opacity."""
    form = layout.format
    if form.samples not in (3, 4) or (len(layout.pages) == 1 and form.separate > 1):
        return False
    for i in np.unique(np.linspace(0, len(layout.pages) - 1, min(_GREY_PROBES, len(layout.pages))).astype(int)):
        with open_tiff(layout.files[layout.file_of_page[i]]) as tiff:
            directory, data = layout.pages[i].item()
            pixels = read_page(tiff, directory, data, form)
        red, green, blue, *alpha = (form.sample(pixels, sample) for sample in range(form.samples))
        if not (np.array_equal(red, green) and np.array_equal(red, blue) and all(np.ptp(a) == 0 for a in alpha)):
            return False
    return True
