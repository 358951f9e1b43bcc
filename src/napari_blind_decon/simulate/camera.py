"""A simulated camera that writes a TIFF as it films, through an objective whose correction collar can be turned."""

from __future__ import annotations

import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from .movie import Acquisition, depths, filament_points, record, varied_image
from .optics import MEDIUM_INDEX, Optics

SETUP = Acquisition(Optics(aperture=1.2, coma=0.15, astigmatism=0.7), density=0.3, photons=5000, depth_nm=400)
COLLAR_MM = 0.13, 0.21  # the coverslips' thicknesses on its scale
RADIANS_PER_MM = 12.0  # of spherical aberration
FRAMES_A_SECOND = 20
FIRST_FRAMES, MOST_FRAMES = 50, 30_000  # the file then has 250 MB
SITES = 20_000


class SimulatedCamera:
    """Its file is temporary, and lasts as long as it does. No two coverslips need the same place of the collar."""

    def __init__(self, rng: np.random.Generator | int | None = None) -> None:
        self._rng = np.random.default_rng(rng)
        self.collar_mm, self.best_collar_mm = COLLAR_MM[0], float(self._rng.uniform(0.155, 0.175))
        self._sites = filament_points(SETUP.shape, SITES, self._rng)
        self._z_nm = depths(self._sites, SETUP.depth_nm, self._rng)
        self._lit, self.count = np.empty(0, int), 0
        folder = tempfile.TemporaryDirectory(prefix="blind-decon-camera-", ignore_cleanup_errors=True)
        self.path = Path(folder.name, "simulated camera.tif")
        self._file = tifffile.TiffWriter(self.path)
        weakref.finalize(self, _remove, self._file, folder)
        self.film(FIRST_FRAMES)

    @property
    def optics(self) -> dict[str, float]:
        """The settings that its user would know."""
        indices = dict.fromkeys(("immersion_index", "sample_index"), MEDIUM_INDEX)
        return {"na": SETUP.optics.aperture, "wavelength": SETUP.optics.wavelength_nm, **indices}

    @property
    def spherical(self) -> float:
        """In radians RMS, for the collar as it stands."""
        return RADIANS_PER_MM * (self.collar_mm - self.best_collar_mm)

    def film(self, frames: int) -> None:
        """Add frames to the file at once."""
        rng, per_cm = self._rng, 1e7 / SETUP.optics.pixel_nm
        starting = SETUP.density * np.prod(SETUP.shape) * (SETUP.optics.pixel_nm / 1000) ** 2 / SETUP.on_frames
        for _ in range(min(frames, MOST_FRAMES - self.count)):
            staying = self._lit[rng.random(len(self._lit)) > 1 / SETUP.on_frames]
            self._lit = lit = np.r_[staying, rng.integers(SITES, size=rng.poisson(starting))]
            spots = np.column_stack([self._sites[lit], rng.gamma(5, SETUP.photons / 5, len(lit))])
            setup = replace(SETUP, optics=replace(SETUP.optics, spherical=self.spherical))
            light = SETUP.background + varied_image(spots, self._z_nm[lit], setup)
            counts = SETUP.offset + SETUP.gain * record(light, SETUP, np.array(SETUP.read_noise), rng)
            frame = np.clip(np.rint(counts), 0, SETUP.saturation).astype(np.uint16)
            self._file.write(frame, metadata=None, resolution=(per_cm, per_cm), resolutionunit="CENTIMETER")
            self.count += 1
        self._file.filehandle.flush()

    @contextmanager
    def filming(self) -> Iterator[None]:
        """Go on filming, in a thread of its own, while the block runs."""
        ended, began, first = threading.Event(), time.monotonic(), self.count

        def film() -> None:
            while not ended.wait(1 / FRAMES_A_SECOND):
                self.film(min(first + round((time.monotonic() - began) * FRAMES_A_SECOND) - self.count, 5))

        (thread := threading.Thread(target=film, name="blind-decon-camera")).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def _remove(file: tifffile.TiffWriter, folder: tempfile.TemporaryDirectory[str]) -> None:
    file.close()
    folder.cleanup()
