"""Seeded mutations of our own files, each read under a cap on memory and time.

From tests/: python -m files.fuzz FOLDER COUNT. Prints how many were read and how many refused.
"""

import resource
import signal
import sys
from pathlib import Path

import numpy as np
import tifffile
from files.writers import FRAMES, frame_by_frame, micromanager_set, ndtiff_set, ome_set

from napari_blind_decon import InputError
from napari_blind_decon.reading.recording import Recording

SECONDS, EXTRA_BYTES = 20, 2**30


def originals(root):
    """Pairs of a file to mutate and the path to open."""
    frames = FRAMES[:6, :6, :7].copy()  # small, so that most bytes are structure
    folders = [root / str(i) for i in range(4)]
    for folder in folders:
        folder.mkdir()
    forms = (
        {"imagej": True},
        {"bigtiff": True},
        {"compression": "lzw"},
        {"compression": "zlib", "tile": (16, 16)},
        {"ome": True},
    )
    for i, options in enumerate(forms):
        tifffile.imwrite(folders[0] / f"{i}.tif", frames, **options)
    paths = [*folders[0].iterdir(), frame_by_frame(folders[0] / "appended.tif", frames)]
    paths += [
        *ome_set(folders[1], np.split(frames, 2)),
        micromanager_set(folders[2], frames)[0],
        *ndtiff_set(folders[3], frames),
    ]
    return [*((path, path) for path in sorted(paths)), (folders[3] / "NDTiff.index", folders[3])]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        at = int(len(content) * rng.random() ** 2)
        kinds = [rng.bytes(1), b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\x08\0\0\0", b"99999"]
        change = kinds[rng.integers(len(kinds))]
        content[at : at + len(change)] = change
    return content[: rng.integers(len(content))] if rng.random() < 0.15 else content


def main(root, count):
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + EXTRA_BYTES,) * 2)
    files, refused = originals(root), 0
    for seed in range(count):
        file, opened = files[seed % len(files)]
        original = file.read_bytes()
        file.write_bytes(mutated(original, np.random.default_rng(seed)))
        signal.alarm(SECONDS)
        try:
            recording = Recording(opened)
            movie = recording.movie(**recording.present()[0])
            assert movie.read(range(len(movie))).shape == movie.shape
        except InputError as error:
            assert "MemoryError" not in str(error), (seed, error)
            refused += 1
        file.write_bytes(original)
    print(count - refused, refused)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
