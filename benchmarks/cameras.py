"""A process that writes a movie as acquisition programs do, for the tests and the benchmark of following.

`Camera` starts it and gives it orders. Each kind of file is a generator that stops halfway through each frame.
"""

from __future__ import annotations

import json
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

Steps = Iterator[None]  # two for each frame
PER_FILE = 25  # frames, where a recording has several files
RESERVED = 300  # frames' room


def _tifffile(path: Path, frames: Iterator[np.ndarray], *, opening: dict[str, Any], **options: Any) -> Steps:
    with tifffile.TiffWriter(path, **opening) as file:
        for frame in frames:
            yield
            file.write(frame, photometric="minisblack", **options)
            file.filehandle.flush()
            yield


def _memmap(path: Path, frames: Iterator[np.ndarray]) -> Steps:
    movie = None
    for number, frame in enumerate(frames):
        if movie is None:
            movie = tifffile.memmap(path, shape=(RESERVED, *frame.shape), dtype=frame.dtype)
        for rows in np.array_split(np.arange(len(frame)), [3 * len(frame) // 4]):
            movie[number, rows] = frame[rows]
            movie.flush()
            yield


def _page(file: IO[bytes], frame: np.ndarray) -> Steps:
    """Write a page of Micro-Manager's, which points at once to where the next one will be."""
    note = b'{"PixelSizeUm": 0.1}\0\0'
    data = file.tell() + 2 + 9 * 12 + 4
    numbers = {256: frame.shape[1], 257: len(frame), 258: 16, 259: 1, 262: 1, 273: data, 278: len(frame)}
    tags = [(code, 4, 1, value) for code, value in {**numbers, 279: frame.nbytes}.items()]
    tags.append((51123, 2, len(note), data + frame.nbytes))
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
    content = directory + struct.pack("<I", data + frame.nbytes + len(note)) + frame.tobytes() + note
    for part in (content[: -frame.nbytes // 4], content[-frame.nbytes // 4 :]):
        file.write(part)
        yield


def _micromanager(folder: Path, frames: Iterator[np.ndarray], channels: int = 1, per_file: int = PER_FILE) -> Steps:
    summary = json.dumps({"Frames": 1, "Channels": channels, "Slices": 1, "Positions": 1, "UUID": "0"}).encode()
    summary += b" " * (len(summary) % 2)
    index_at = 40 + len(summary)
    for part in count():
        name = f"cell_MMStack_Pos0{f'_{part}' if part else ''}.ome.tif"
        for row, frame in enumerate(islice(frames, per_file)):
            if not row:
                file, first = (folder / name).open("wb", buffering=0), index_at + 8 + 20 * per_file
                file.write(b"II*\0" + struct.pack("<9I", first, 54773648, index_at, 0, 0, 0, 0, 2355492, len(summary)))
                file.write(summary + struct.pack("<2I", 3453623, per_file))
                file.truncate(first + (per_file + 1) * (frame.nbytes + 200))
                at = first
            time_point, channel = divmod(part * per_file + row, channels)
            file.seek(index_at + 8 + 20 * row)
            file.write(struct.pack("<5I", channel, 0, time_point, 0, at))
            file.seek(at)
            yield from _page(file, frame)
            at = file.tell()
        file.truncate(at)
        file.close()


def _ndtiff(folder: Path, frames: Iterator[np.ndarray], channels: int = 1, per_file: int = PER_FILE) -> Steps:
    with (folder / "NDTiff.index").open("wb", buffering=0) as index:
        index.truncate(2**20)
        for number, frame in enumerate(frames):
            part, row = divmod(number, per_file)
            name = f"cell_NDTiffStack{f'_{part}' if part else ''}.tif"
            if not row:
                file = (folder / name).open("wb", buffering=0)
                file.write(b"II*\0" + struct.pack("<6I", 30, 483729, 3, 3, 2355492, 2) + b"{}")
                file.truncate((per_file + 1) * (frame.nbytes + 200))
            data, halves = file.tell() + 2 + 9 * 12 + 4, _page(file, frame)
            yield next(halves)
            next(halves)
            axes = json.dumps({"time": number // channels, "channel": "abc"[number % channels]}).encode()
            texts = b"".join(struct.pack("<I", len(text)) + text for text in (axes, name.encode()))
            index.write(texts + struct.pack("<8I", data, frame.shape[1], len(frame), 1, 0, 0, 0, 0))
            yield


def _folder(folder: Path, frames: Iterator[np.ndarray], name: Callable[[int], str]) -> Steps:
    for number, frame in enumerate(frames):
        with (folder / name(number)).open("wb", buffering=0) as file:
            file.write(b"II*\0" + struct.pack("<I", 8))
            yield from _page(file, frame)


def _parts(folder: Path, frames: Iterator[np.ndarray]) -> Steps:
    for part in count(1):
        yield from KINDS["TIFF"](folder / f"spool{f'_X{part}' if part > 1 else ''}.tif", islice(frames, PER_FILE))


def _hyperstack(path: Path, frames: Iterator[np.ndarray]) -> Steps:
    with tifffile.TiffWriter(path, imagej=True) as file:
        for pair in zip(frames, frames, strict=False):
            yield from [None] * 3
            file.write(np.array(pair), contiguous=True)
            file.filehandle.flush()
            yield


FILES: dict[str, Callable[..., Steps]] = {
    "TIFF": partial(_tifffile, opening={}, metadata=None),
    "BigTIFF": partial(_tifffile, opening={"bigtiff": True}),
    "compressed": partial(_tifffile, opening={}, compression="zlib", metadata=None),
    "end to end": partial(_tifffile, opening={"bigtiff": True}, contiguous=True),
    "ImageJ": partial(_tifffile, opening={"imagej": True}, contiguous=True),
    "reserved": _memmap,
    "ImageJ, two channels": _hyperstack,
}
KINDS = FILES | {
    "Micro-Manager": _micromanager,
    "NDTiff": _ndtiff,
    "folder": partial(_folder, name="frame_{}.tif".format),
    "folder of times of day": partial(_folder, name=lambda n: f"t_20270104_{11 + n // 40}{n % 40 * 21:04}.tif"),
    "folder of parts": _parts,
    "Micro-Manager, two channels": partial(_micromanager, channels=2),
    "NDTiff, two channels": partial(_ndtiff, channels=2),
    "folder, two channels": partial(_folder, name=lambda n: f"img_channel{n % 2:03}_time{n // 2:09}_z000.tif"),
    "Micro-Manager, large files": partial(_micromanager, per_file=100_000),
    "NDTiff, large files": partial(_ndtiff, per_file=100_000),
}


class Camera:
    """A writing process. It films the `movie` over and over, and closes its file when the block ends."""

    def __init__(self, kind: str, folder: Path, movie: np.ndarray) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        np.save(source := folder.with_name(f"{folder.name}.npy"), movie)
        self.path = folder / "movie.tif" if kind in FILES else folder
        command = [sys.executable, __file__, kind, self.path, source]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def film(self, frames: float, per_second: float = np.inf, *, wait: bool = True) -> None:
        """Write so many more frames, which may end in a half."""
        print(round(2 * frames), per_second, file=self._process.stdin, flush=True)
        if wait:
            self.wait()

    def wait(self) -> None:
        assert self._process.stdout is not None
        assert self._process.stdout.readline() == "done\n"

    def __enter__(self) -> Camera:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is not None:
            self._process.kill()
        self._process.communicate()


def main(kind: str, path: str, source: str) -> None:
    movie = np.load(source, "r")
    steps = KINDS[kind](Path(path), (np.array(movie[number % len(movie)]) for number in count()))
    for order in sys.stdin:
        (halves, per_second), began = map(float, order.split()), time.monotonic()
        for half in range(int(halves)):
            if (early := began + half / 2 / per_second - time.monotonic()) > 0:
                time.sleep(early)
            next(steps)
        print("done", flush=True)
    steps.close()  # type: ignore[attr-defined]


if __name__ == "__main__":
    main(*sys.argv[1:])
