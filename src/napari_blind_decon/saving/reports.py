"""Saving and loading report.json."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..report import FORMAT_VERSION, Report
from ..settings import MAY_BE_AUTOMATIC, Settings

MOST_BYTES = 2**26
_REMEDY = "Choose a report.json that blind-decon wrote."


def write_report(path: Path, report: Report) -> None:
    path.write_text(json.dumps(report.model_dump(mode="json"), indent=2) + "\n", "utf-8")


def load_report(path: str | os.PathLike[str]) -> Report:
    """Open a saved report, from this release or an earlier one.

    Args:
        path: A report.json.

    Returns:
        The report, whose `settings` repeat the run.
    """
    content = _read(Path(path))
    try:
        return Report.model_validate({**content, "settings": _settings(content, path)})
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise InputError(f"{path} is not a whole report ({where}: {problem['msg']}). {_REMEDY}") from None


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """The settings of a saved report, with the automatic ones automatic again. Nothing else in it need be there."""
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
    return content
