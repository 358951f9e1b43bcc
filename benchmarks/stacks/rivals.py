"""Blind restoring beside what people otherwise do with a z-stack and no beads."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from napari_blind_decon import restore
from napari_blind_decon.model.images.measures import to_origin
from napari_blind_decon.parallel import core_count
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still

from ..common import print_table, processes, timed
from ..restore import RANGES, at_its_best, scikit_image
from .cases import likeness

STATED = {"na": 1.4, "wavelength": 670, "pixel_size": 100, "z_step": 150}
OBJECTIVES = {
    "Flawless": Optics(sample_index=1.518),
    "0.52 rad RMS": Optics(astigmatism=0.25, coma=0.35, spherical=-0.3, sample_index=1.518),
}


def blind_richardson_lucy(stack: np.ndarray, psf: np.ndarray, steps: int, every: int = 1) -> tuple[np.ndarray, float]:
    """Holmes's alternation, from the theoretical PSF and within its support. The PSF takes a step `every` so many."""
    forward = partial(fft.rfftn, workers=core_count())
    inverse = partial(fft.irfftn, s=stack.shape, workers=core_count())

    def work() -> np.ndarray:
        kernel, dye = to_origin(psf, stack.shape), np.full(stack.shape, stack.mean(), np.float32)
        transfer = forward(kernel)
        for step in range(1, steps + 1):
            dye *= np.maximum(
                inverse(forward(stack / inverse(forward(dye) * transfer).clip(1e-3)) * transfer.conj()), 0
            )
            if step % every == 0:
                spectrum = forward(dye)
                kernel *= inverse(forward(stack / inverse(spectrum * transfer).clip(1e-3)) * spectrum.conj()).clip(0)
                kernel /= kernel.sum()
                transfer = forward(kernel)
        return dye

    return timed(work)


def _rows(name: str, quick: bool) -> list[list[str]]:
    ranges = RANGES | {"mode": ("edge",), "steps": (2, 4) if quick else RANGES["steps"]}
    shape, stated = (10, 32, 32) if quick else (20, 56, 56), STATED | {"pixel_size": 130, "z_step": 280}
    counts, dye = still(Still(replace(OBJECTIVES[name], pixel_nm=130), shape, 280, radius=32))
    own, seconds = timed(partial(restore, counts, **stated))
    flawless, its_seconds = timed(partial(restore, counts, refit=False, **stated))
    best = partial(at_its_best, counts=counts, psf=flawless.psf, dye=dye, ranges=ranges, score=likeness)
    results = {
        "Ours, blind": (likeness(own.image, dye), seconds),
        "Ours, theoretical PSF": (likeness(flawless.image, dye), its_seconds),
        "scikit-image, theoretical PSF": best(scikit_image),
        "Blind Richardson–Lucy": max(best(partial(blind_richardson_lucy, every=n)) for n in (1, 8)),
    }
    return [[name, method, f"{score:.3f}", f"{time:.1f}"] for method, (score, time) in results.items()]


def race(quick: bool) -> None:
    """The two objectives run side by side, so each method has about one core."""
    with processes() as pool:
        rows = [row for own in pool.map(partial(_rows, quick=quick), OBJECTIVES) for row in own]
    print_table(["Objective", "Method", "Correlation", "Seconds"], rows)
