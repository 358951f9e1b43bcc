"""The header of Andor's SIF: text that ends in the frames' size and times. The frames follow it as 32-bit floats.

sif_parser isn't used. Its public functions either load the whole movie into memory, or refuse one that is cut off.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ....errors import InputError
from ..files import SourceFile

MOST_HEADER_BYTES = 2**24  # before the frames' times
LONGEST_NUMBER = 64  # bytes in a line that holds one
FIRST_WITH_SECOND_LIST = 65567  # the version from which a second number for each frame may follow the times

# Each record begins with its own version, a number a little over 65536.
_BEGINNING = re.compile(rb"Andor Technology Multi-Channel File\n.*\n *(?P<version>\d+)(?: +\S+){3} +(?P<time>-?\d+) ")
# The records between these two differ from version to version, and aren't needed.
_FRAMES = re.compile(
    rb"""655\d\d (?:[ ]+\d+){4} [ ]+(?P<count>\d+) [ ]+(?P<tracks>\d+) (?:[ ]+-?\d+){2} \s*\n
    655\d\d [ ]+(?P<left>\d+) [ ]+(?P<top>\d+) [ ]+(?P<right>\d+) [ ]+(?P<bottom>\d+)
    [ ]+(?P<binned_rows>\d+) [ ]+(?P<binned_columns>\d+) .*\n \s*""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class SifLayout:
    shape: tuple[int, int, int]
    start: int  # the first frame's place in the file
    recorded: str  # the date


def sif_layout(path: Path) -> SifLayout:
    """Return what the header says of the frames. A header that is damaged or cut off raises ValueError."""
    with SourceFile(path) as file:
        text = file.read(MOST_HEADER_BYTES)
        beginning = _BEGINNING.match(text)
        if beginning is None:
            raise ValueError("it doesn't begin as a SIF file does")
        frames = _FRAMES.search(text)
        if frames is None:
            raise ValueError("its header doesn't give the size of its frames")
        stated = {name: int(number) for name, number in frames.groupdict().items()}
        if stated["tracks"] > 1:
            raise InputError(
                f"{path} has several tracks of the sensor in each frame. Export one of them as a TIFF stack."
            )
        file.seek(frames.end())
        start = _after_the_times(file, stated["count"], int(beginning["version"]))
    height = (stated["top"] - stated["bottom"] + 1) // stated["binned_rows"]
    width = (stated["right"] - stated["left"] + 1) // stated["binned_columns"]
    recorded = datetime.fromtimestamp(int(beginning["time"])).isoformat()
    return SifLayout((stated["count"], height, width), start, recorded)


def _after_the_times(file: SourceFile, count: int, version: int) -> int:
    """Return where the frames start. Newer files say after the times, by 0 or 1, whether a second list follows."""
    _skip_numbers(file, count)
    end_of_times = file.tell()
    flag = file.readline(LONGEST_NUMBER).strip()
    if flag == b"1" and version >= FIRST_WITH_SECOND_LIST:
        _skip_numbers(file, count)
    elif flag != b"0":
        return end_of_times
    return file.tell()


def _skip_numbers(file: SourceFile, count: int) -> None:
    for _ in range(count):
        if not file.readline(LONGEST_NUMBER).strip().removeprefix(b"-").isdigit():
            raise ValueError(f"its header doesn't list the times of all {count} frames")
