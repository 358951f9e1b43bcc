"""Seeded mutations of our own files, each read under a cap on memory and time.

From tests/: python -m files.fuzz FOLDER COUNT. Prints how many were read and how many refused.
"""

import resource
import signal
import sys
from pathlib import Path

import numpy as np
import tifffile
from files.vendor_writers import lif, nd2, sif
from files.writers import FRAMES, dax, frame_by_frame, micromanager_set, ndtiff_set, ome_set, picasso_raw, spe, stk

from napari_blind_decon import InputError
from napari_blind_decon.fitting.columns import columns_of, dtype_with
from napari_blind_decon.io.reading.recording import Recording
from napari_blind_decon.io.reading.tables.any_table import read_any
from napari_blind_decon.io.saving.table import write_table
from napari_blind_decon.table.store import Table

SECONDS, EXTRA_BYTES = 20, 2**30


def originals(root):
    """Return pairs of a file to mutate and the path to open."""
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
    scanimage = "SI.hChannels.channelSave = [1 2]\nSI.hFastZ.enable = true\nSI.hStackManager.numSlices = 3"
    paths += [stk(root / "a.stk", frames), spe(root / "2.spe", frames), spe(root / "3.spe", frames, 8), root / "a.csv"]
    paths += [sif(root / "a.sif", frames), lif(root / "a.lif", frames[:, None]), nd2(root / "a.nd2", frames, page=64)]
    paths.append(frame_by_frame(root / "scan.tif", frames, description=scanimage, metadata=None))
    write_table(root / "a.csv", Table.of(np.ones(6, dtype_with(columns_of("z")))), 100)
    beside = {root / "a.inf": dax(root / "a.dax", frames), root / "a.yaml": picasso_raw(root / "a.raw", frames)}
    return [*((path, path) for path in sorted(paths)), (folders[3] / "NDTiff.index", folders[3]), *beside.items()]


def read(path):
    if path.suffix == ".csv":
        assert len(read_any(path, 100).table) < 12
    else:
        recording = Recording(path)
        movie = recording.movie(**recording.present()[0])
        assert movie.read(range(len(movie))).shape == movie.shape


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
            read(opened)
        except InputError:
            refused += 1
        file.write_bytes(original)
    print(count - refused, refused)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
