"""Notices on a movie: what was left out of it, and what else it holds."""

from __future__ import annotations

from ..findings import Words
from .entry import Entry, from_file, words

_KEEP_ALL = {"remedy": "To use them, set Keep all frames.", "flags": "--keep-all-frames"}
_ODD_FRAMES = "Roughly {share:.0%} of the frames, such as {examples}, were left out: they are far "
_ODD_SIZE = "A pixel size of {size:g} nm makes the spots {width:,.0f} nm wide, which no microscope gives."
_ONE_FOCUS = {
    "details": "The PSF is the average over all frames.",
    "remedy": "For one focus, choose a range of frames; with z, correct the drift.",
}


def _margins(rows: str, columns: str, has_borders: bool, has_dark_side: bool) -> Words:
    causes = []
    if has_borders:
        causes.append("borders of zeros, as registration leaves them")
    if has_dark_side:
        causes.append("a side of the sensor that gets no light")
    return words(
        f"Left out: {', and '.join(causes)}.",
        details=f"The PSF and the noise come from rows {rows} and columns {columns}.",
    )


def _focus_moved(first: int, last: int, focus_nm: float | None, widening: float | None) -> Words:
    changes = []
    if focus_nm is not None:
        changes.append(f"the focus moved by roughly {round(abs(focus_nm), -1):.0f} nm")
    if widening is not None:
        changes.append(f"the spots {'widened' if widening > 0 else 'narrowed'} by {abs(widening):.0%}")
    cause = ", as when the focus moves or the crowding changes" if focus_nm is None else ""
    return words(f"Between frames {first} and {last}, {', and '.join(changes)}{cause}.", **_ONE_FOCUS)


ENTRIES: dict[str, Entry] = {
    "file": from_file,
    "blank frames": words("{count} blank frames were left out."),
    "margins": _margins,
    "clipped": words(
        "{share:.0%} of the pixels are cut off at {floor:g}, as after subtracting a background.",
        "Open the camera's raw frames if you have them.",
        details="They were filled in with noise, and faint light is lost.",
    ),
    "bright start": words("Frames {first} to {last} were left out: too many dyes are still on.", **_KEEP_ALL),
    "odd frames: bright": words(
        _ODD_FRAMES + "brighter than their neighbours, as under an activation laser.", **_KEEP_ALL
    ),
    "odd frames: dark": words(_ODD_FRAMES + "darker than their neighbours, as with the shutter closed.", **_KEEP_ALL),
    "lasers: one": words(
        "{count} lasers take turns in this movie, and only {own} was used.",
        "For {others}, set Channel. For two colours in one table, set Two views to channels.",
        flags="--channel, or --views channels",
    ),
    "lasers: two": words("The two views are lasers that take turns: {first} and {second}."),
    "laser breaks": words("{count} frames were left out, since the lasers' pattern breaks there."),
    "split": words(
        "The camera seems to be split {layout}, so each molecule is there twice.",
        "Set Two views to {layout}.",
        details="Both halves show the same blinks.",
        flags="--views {layout}",
    ),
    "dark view: first": words("The first view gives no PSF, and was left out.", details="{reason}"),
    "dark view: second": words("The second view gives no PSF, and was left out.", details="{reason}"),
    "two views": words("The deconvolved and sharp frames are of the first view. The table has both."),
    "pixel size: unit": words(
        _ODD_SIZE, "Its unit or its decimal point may be wrong: {likely:g} nm ({likely_um:g} µm) would fit."
    ),
    "pixel size: camera's": words(
        _ODD_SIZE, "Divide it by the magnification.", details="It looks like the camera's own pixel of {size_um:g} µm."
    ),
    "focus moved": _focus_moved,
    "followed": words("The movie was being followed, and the PSF is that of frames {first:,} to {last:,} alone."),
    "dense": words(
        "The molecules overlap, so a table misses many, and its picture shows crowded places too dim.",
        "For true brightness, use Sharpen.",
        details="The table's picture usually still has the finer detail.",
        flags="--sharpen",
    ),
    "other noise": words(
        "This movie's noise is not the calibration's, as after a change of the camera's gain.",
        details="Its own noise was used.",
    ),
    "other pixels": words("The calibration's pixel maps are not of this part of this camera, and were left out."),
    # These are about a picture or a z-stack.
    "blank channel": words("Channel {number} is blank."),
    "blank times": words("{count} of the {total} time points are blank, and stay so."),
    "flicker": words("The light flickered by {share:.1%} between the planes, and was evened out."),
    "saturated": words("Saturated pixels were taken to have at least their value."),
}
