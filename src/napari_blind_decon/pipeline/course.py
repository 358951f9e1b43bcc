"""What the report says of the spots' width and the focus over time."""

from __future__ import annotations

import numpy as np

from ..calibrate.over_time import FocusOverTime
from ..report import Report
from .source import origin

_MOVED = "Between frames "


def with_course(report: Report, focus_over_time: FocusOverTime) -> Report:
    """In place of any earlier one."""
    first, fwhm = origin(report.settings)[0], (report.psf.fwhm_x_px * report.psf.fwhm_y_px) ** 0.5
    widths = focus_over_time.values["width"] * fwhm / focus_over_time.values["width"][:, 0].mean()
    rows = np.column_stack([first + focus_over_time.frames, widths]).round(3).tolist()
    focus = focus_over_time.values.get("focus")
    # A molecule's z falls as the focus rises. Without the optics, neither that sign nor the scale is sure.
    heights = [None] * len(rows) if focus is None else (focus[0, 0] - focus[:, 0]).round(1).tolist()
    notices = [notice for notice in report.notices if not notice.startswith(_MOVED)]
    over_time = tuple((*row, height) for row, height in zip(rows, heights, strict=True))
    return report.changed(over_time=over_time, notices=(*notices, *_notices(focus_over_time, first)))


def _notices(focus_over_time: FocusOverTime, first: int) -> list[str]:
    focus, width = focus_over_time.move("focus"), focus_over_time.move("width")
    if not (move := focus or width):
        return []
    widened = f"the spots {'widened' if width[2] > 0 else 'narrowed'} by {abs(width[2]):.0%}" if width else ""
    if focus:
        change = f"the focus moved by roughly {round(abs(focus[2]), -1):.0f} nm{widened and f', and {widened}'}"
    else:
        change = f"{widened}, as when the focus moves or the crowding changes"
    return [
        f"{_MOVED}{first + move[0]} and {first + move[1]}, {change}. The PSF is the average over all frames. "
        "For one focus, choose a range of frames; with z, correct the drift."
    ]
