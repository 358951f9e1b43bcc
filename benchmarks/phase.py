"""What MGD's phase adds: the PSF's error with it, and with a phase of zero, before and after the refit."""

from __future__ import annotations

from dataclasses import replace
from unittest import mock

import numpy as np

from napari_blind_decon import deconvolve
from napari_blind_decon.calibrate.camera_method import PhaseProblem
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.solvers import sphere

from .common import options, print_table, processes

SCENES = {
    "Coma, 0.3/µm²": Acquisition(Optics(coma=0.6), 300),
    "Coma, 4/µm²": Acquisition(Optics(coma=0.6), 300, density=4),
    "Two lobes, 4/µm²": Acquisition(Optics(ghost=(3, -5, 0.7)), 400, density=4),
}


def errors(setup: Acquisition) -> list[float]:
    truth, read_out = simulate(setup), PhaseProblem._read_out  # noqa: SLF001

    def both() -> list[float]:
        return [psf_error(deconvolve(truth.movie, refit=refit).psf, truth.psf) for refit in (False, True)]

    ours = both()
    with mock.patch.object(
        PhaseProblem, "_read_out", lambda self, h: read_out(self, sphere.delta(h.shape, np.float32))
    ):
        return ours + both()


def main() -> None:
    quick = options(__doc__).quick
    with processes() as pool:
        found = pool.map(errors, [replace(s, frames=20, shape=(32, 32)) if quick else s for s in SCENES.values()])
        rows = [[name, *(f"{error:.3f}" for error in own)] for name, own in zip(SCENES, found, strict=True)]
    print_table(["Scene", "MGD", "MGD, refitted", "Zero phase", "Zero phase, refitted"], rows)


if __name__ == "__main__":
    main()
