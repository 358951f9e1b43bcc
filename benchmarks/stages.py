"""Where each job's time goes, by stage, on all cores and on one. Linux only."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.parallel import core_count
from napari_blind_decon.progress import Update
from napari_blind_decon.simulate import SAMPLE_3D, Acquisition, Optics, simulate

from .common import one_core, options, print_table
from .speed import IN_3D

# By a word in the name that the job gives each stage. The rest is the first look at the movie, and the drawing.
STAGES = {
    "MGD": ("Estimating", "Checking the PSF"),
    "Refit": ("Refitting",),
    "Shapes": ("shapes", "mask"),
    "Pupil": ("3D PSF",),
    "Molecules": ("Finding",),
    "Rest": ("",),
}


def by_stage(job: Callable[..., object]) -> Counter[str]:
    seconds, last = Counter[str](), ["Rest", time.perf_counter()]

    def note(update: Update) -> None:
        now, stage = (
            time.perf_counter(),
            next(s for s, words in STAGES.items() if any(w in update.stage for w in words)),
        )
        seconds[last[0]] += now - last[1]
        last[:] = stage, now

    job(on_progress=note)
    note(Update(""))
    return seconds


def row(name: str, job: Callable[..., object]) -> list[str]:
    shared, cores = by_stage(job), core_count()
    with one_core():
        gain = by_stage(job).total() / shared.total()
    serial = (cores / gain - 1) / max(cores - 1, 1)  # by Amdahl's law; waiting for the GIL counts too
    shares = (f"{shared[stage] / shared.total():.0%}" if shared[stage] else "–" for stage in STAGES)
    return [name, f"{shared.total():.1f}", *shares, f"{gain:.2f}", f"{max(serial, 0):.0%}"]


def main() -> None:
    given = options(__doc__)
    frames, side = (160, 48) if given.quick else (2000, 256)
    flat = simulate(Acquisition(Optics(coma=0.4), frames=frames, shape=(side, side))).movie
    deep = np.tile(simulate(replace(SAMPLE_3D, frames=frames // 16, shape=(side, side))).movie, (16, 1, 1))
    jobs = {
        "The PSF, flat": partial(deconvolve, flat),
        "The PSF, with depth": partial(deconvolve, deep),
        "Molecules, flat": partial(localize, flat, pixel_size=100),
        "Molecules and z": partial(localize, deep, pixel_size=100, **IN_3D),
    }
    localize(flat[:40], pixel_size=100)  # loads the compiled code
    print_table(["Job", "Seconds", *STAGES, "Gain from all cores", "Serial share"], (row(*job) for job in jobs.items()))


if __name__ == "__main__":
    main()
