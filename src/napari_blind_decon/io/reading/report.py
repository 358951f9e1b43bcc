"""Opening report.json, of any format."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...errors import InputError
from ...report import FORMAT_VERSION, Report
from ...settings import MAY_BE_AUTOMATIC, Settings
from ...stack import LARGEST_SIDE, MOST_FRAMES
from ..atomic import finish_renames
from ..paths import FILE_SETTINGS, found_path
from .migration import findings_of

FIRST_WITH_FINDINGS = 7
MOST_BYTES = 2**26
LONGEST_AXIS = 2**31 - 1  # of what is no movie: a restored picture, or the frames of another program's table
_REMEDY = "Choose a report.json that blind-decon wrote."


def load_report(path: str | os.PathLike[str]) -> Report:
    """Open a saved report, from this release or an earlier one.

    Args:
        path: A report.json.

    Returns:
        The report, whose `settings` repeat the run from any folder: its paths are absolute again.
    """
    content = _read(Path(path))
    try:
        report = Report.model_validate({**content, "settings": _settings(content, path)})
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path} is not a whole report ({where}: {problem['msg']}). {_REMEDY}") from None
    _check_shape(report, path)
    if report.format_version < FIRST_WITH_FINDINGS:
        return report.model_copy(update={"findings": findings_of(report)})
    if not all(finding.words for finding in report.findings):
        raise InputError(f"{path} is not a whole report (a finding has no words). {_REMEDY}")
    return report


def _check_shape(report: Report, path: object) -> None:
    """Refuse a shape that no run can have had, before an image of that size is made."""
    is_of_a_movie = not report.restored and report.psf.fwhm_x_px > 0
    most_frames = MOST_FRAMES if is_of_a_movie else LONGEST_AXIS
    largest_side = LONGEST_AXIS if report.restored else LARGEST_SIDE
    frames, *sides = report.shape
    if min(report.shape) < 1 or frames > most_frames or max(sides) > largest_side:
        raise InputError(
            f"{path} gives the shape {list(report.shape)}, and the limits are 1 to {most_frames:,} frames of 1 to "
            f"{largest_side:,} px a side. Put back the shape that was saved, or run the movie again."
        )


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Return a saved report's settings, with the automatic ones automatic again. Nothing else need be there."""
    content = _read(Path(path))
    automatic = content.get("automatic")
    names = [name for name in MAY_BE_AUTOMATIC if isinstance(automatic, list) and name in automatic]
    return _settings(content, path).changed(**dict.fromkeys(names))


def _settings(content: dict[str, Any], path: object) -> Settings:
    if not isinstance(content.get("settings"), dict):
        raise InputError(f"{path} has no settings. {_REMEDY}")
    try:
        return Settings(**content["settings"])
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    if not os.path.lexists(path):
        finish_renames(path.parent)
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MOST_BYTES))  # from bytes, it tells UTF-8, -16 and -32 apart
    except OSError as error:
        raise InputError(f"{path} can't be read ({error.strerror}). {_REMEDY}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8, or choose another report.json.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). {_REMEDY}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no format_version. {_REMEDY}")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release. Upgrade napari-blind-decon to open it.")
    _find_files(content, path.parent)
    return content


def _find_files(content: dict[str, Any], folder: Path) -> None:
    """Make a report's paths absolute, in place."""
    places = [(content, "movie"), (content.get("fista"), "psf")]
    places += [(content.get("settings"), name) for name in (*FILE_SETTINGS, "fista")]
    for record, key in places:
        if isinstance(record, dict) and isinstance(record.get(key), str):
            record[key] = found_path(record[key], folder)
