"""What learning adds to restoring, within one run of each stack."""

from __future__ import annotations

import re
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

from napari_blind_decon import Settings, restore
from napari_blind_decon.pipeline.batch import PictureTask
from napari_blind_decon.pipeline.job import job
from napari_blind_decon.progress import Update
from napari_blind_decon.simulate.still import Still, still

from ..common import print_table
from .rivals import OBJECTIVES, STATED

LEARNING = "Learning the PSF from the stack"


class Stages:
    """Each stage's seconds, and the most memory that the process held during it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.megabytes: dict[str, float] = {}
        self._stage, self._since = "", time.perf_counter()

    def __call__(self, update: Update) -> None:
        if update.stage == self._stage:
            return
        self.seconds[self._stage] = time.perf_counter() - self._since
        self.megabytes[self._stage] = (
            int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
        )
        Path("/proc/self/clear_refs").write_text("5")  # which starts the peak anew
        self._stage, self._since = update.stage, time.perf_counter()


def measure(out: Path, quick: bool) -> None:
    optics, rows = OBJECTIVES["0.52 rad RMS"], []
    small, deep = (
        still(Still(optics, shape, peak=peak, radius=32))[0]
        for shape, peak in (((28, 96, 96), 1500), ((60, 256, 256), 150))
    )
    restore(small, **STATED)  # compiles
    with tempfile.TemporaryDirectory(dir=out) as folder:
        for counts, side in ((small, 96), (deep, 256 if quick else 2048)):
            planes = (np.pad(plane, (0, side - len(plane)), "wrap") for plane in counts)
            path = Path(folder, "stack.tif")
            tifffile.imwrite(path, planes, shape=(len(counts), side, side), dtype=counts.dtype)
            with job(stages := Stages(), None) as progress:
                PictureTask(Settings(**STATED), overwrite=True)(path, Path(folder, "out"), progress)
                progress.stage("Done")
            learning, held = stages.seconds.pop(LEARNING), stages.megabytes.pop(LEARNING)
            rest, most = sum(stages.seconds.values()), max(list(stages.megabytes.values())[1:])
            figures = f"{learning:.2f}", f"{rest:.1f}", f"{learning / rest:.1%}", f"{held:.0f}", f"{most:.0f}"
            rows.append([f"{len(counts)} × {side}²", *figures])
    print_table(["Stack", "Learning, s", "The rest, s", "It adds", "Learning, MB", "The rest, MB"], rows)
