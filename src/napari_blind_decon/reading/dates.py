"""When a movie was recorded."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from ..errors import InputError
from .tiff.folder import SUFFIXES
from .tiff.pages import open_tiff

_DATE = re.compile(r"(\d{4})[-:](\d\d)[-:](\d\d)[T ](\d\d):(\d\d):(\d\d)")


def date_of(path: Path) -> str | None:
    """A TIFF may state it. Otherwise it is when the file was last changed, which copying may have reset."""
    with suppress(InputError, ValueError):
        if path.suffix.lower() in SUFFIXES:
            with open_tiff(path) as tiff:
                page = tiff.pages.first
                acquired = page.description.partition("AcquisitionDate")[2]
                stated = _DATE.search(
                    f"{acquired[:40]} {page.tags.valueof('MicroManagerMetadata', '')} {page.tags.valueof('DateTime')}"
                )
            if stated:
                return datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*stated.groups())).isoformat()
    with suppress(OSError):
        return datetime.fromtimestamp(int(path.stat().st_mtime)).isoformat()
    return None
