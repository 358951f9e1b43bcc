"""Blind restoring beside what people otherwise do with a z-stack and no beads."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import fft

from napari_blind_decon import restore
from napari_blind_decon.model.images.measures import to_origin
from napari_blind_decon.parallel import core_count
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still

from ..common import print_table, timed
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


def race(quick: bool) -> None:
    rows, ranges = [], RANGES | {"steps": (2, 4)} if quick else RANGES
    for name, optics in OBJECTIVES.items():
        counts, dye = still(Still(optics, (10, 32, 32), radius=16) if quick else Still(optics, (28, 80, 80), radius=40))
        own, seconds = timed(partial(restore, counts, **STATED))
        flawless, its_seconds = timed(partial(restore, counts, refit=False, **STATED))
        best = partial(at_its_best, counts=counts, psf=flawless.psf, dye=dye, ranges=ranges, score=likeness)
        results = {
            "Ours, blind": (likeness(own.image, dye), seconds),
            "Ours, theoretical PSF": (likeness(flawless.image, dye), its_seconds),
            "scikit-image, theoretical PSF": best(scikit_image),
            "Blind Richardson–Lucy": max(best(partial(blind_richardson_lucy, every=n)) for n in (1, 8)),
        }
        rows += [[name, method, f"{score:.3f}", f"{time:.1f}"] for method, (score, time) in results.items()]
    print_table(["Objective", "Method", "Correlation", "Seconds"], rows)
