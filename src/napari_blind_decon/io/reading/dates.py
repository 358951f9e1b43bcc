"""When a movie was recorded."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from ...errors import InputError
from .tiff.folder import SUFFIXES
from .tiff.pages import open_tiff

_DATE = re.compile(r"(\d{4})[-:](\d\d)[-:](\d\d)[T ](\d\d):(\d\d):(\d\d)")


def stated_date(text: str) -> str | None:
    """Return the first date in some metadata, in ISO's form."""
    with suppress(ValueError):
        if stated := _DATE.search(text):
            return datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*stated.groups())).isoformat()
    return None


def date_of(path: Path) -> str | None:
    """Return the date that a TIFF states, or else when the file was last changed, which copying may have reset."""
    with suppress(InputError):
        if path.suffix.lower() in SUFFIXES:
            with open_tiff(path) as tiff:
                page = tiff.pages.first
                acquired = page.description.partition("AcquisitionDate")[2][:40]
                tags = (page.tags.valueof(name) for name in ("MicroManagerMetadata", "DateTime"))
                if stated := stated_date(" ".join([acquired, *map(str, tags)])):
                    return stated
    with suppress(OSError):
        return datetime.fromtimestamp(int(path.stat().st_mtime)).isoformat()
    return None
