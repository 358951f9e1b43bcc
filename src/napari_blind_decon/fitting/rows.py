"""The table's rows for what was fitted in a clip. Their light is still in counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.psf import PsfAxis
from ..preprocess.sample import Clip
from .blinks.sightings import Sightings
from .fit import Fit, Fitter, Molecules, depths_of
from .rays import are_rays
from .spot import FIRST_SHAPE

VAGUEST = 3.0  # σ; a place that is less sure is none


@dataclass(frozen=True)
class RowMaker:
    fitter: Fitter
    dtype: np.dtype
    z: PsfAxis | None

    def of_fit(self, clip: Clip, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Return a row for each molecule of frames that were fitted one by one, and a mask of those worth listing."""
        pixels = fit.pixels()
        haze = fit.residual[pixels] - fit.whitened[pixels]
        under = clip.background.smooth[pixels] + clip.frames[pixels] - fit.frames[pixels] + haze
        rows = self._rows(clip, fit.molecules, fit.details, under)
        return rows, ~are_rays(clip, fit.details, pixels) & (
            rows["uncertainty"] < VAGUEST * fit.details["sigma"].mean(axis=1)
        )

    def of_sightings(self, found: Sightings) -> tuple[np.ndarray, np.ndarray]:
        """Return a row for each sighting, in order of blink, and a mask of those whose blinks are worth listing."""
        view, blinks, owners, details = found.layout.views[0], found.blinks, found.blinks.owners, found.details
        pixels = found.own.pixels(view.residual.shape)
        rows = self._rows(view.clip, found.own, details, view.background_at(*pixels))
        is_ray = are_rays(view.clip, details, pixels)
        is_listed = found.stands_out & ~is_ray & (rows["uncertainty"] < VAGUEST * details["sigma"].mean(axis=1))
        rows["blink"], rows["faint"] = owners, ~is_listed
        joint, errors = blinks.parameters[owners], np.sqrt(blinks.variances[owners] / found.weights)
        for column, axis in enumerate("yx"):
            rows[f"to_blink_{axis}"] = joint[:, column] - found.own.positions[:, column]
            rows[f"blink_uncertainty_{axis}"] = errors[:, column]
        if self.z:
            z, error = self._depths(joint[:, FIRST_SHAPE], blinks.variances[owners, FIRST_SHAPE])
            rows["to_blink_z"] = z - rows["z"]
            rows["blink_uncertainty_z"] = error / np.sqrt(found.weights[:, FIRST_SHAPE])
        is_only_rays = (blinks.summed(is_ray.astype(int)) > 0) & (blinks.summed(is_listed.astype(int)) == 0)
        is_placed = blinks.variances[:, :2].mean(axis=1) < (VAGUEST * self.fitter.spot.sigma) ** 2
        return rows, found.is_found & (is_placed & ~is_only_rays)[owners]

    def _rows(self, clip: Clip, molecules: Molecules, details: np.ndarray, under: np.ndarray) -> np.ndarray:
        widths = details["sigma"] * np.sqrt(np.clip(1 + details["widening"] / details["sigma"] ** 2, 0.25, 4))
        errors = np.sqrt(details["variance"][:, :2])
        rows = np.zeros(len(molecules), self.dtype)
        rows["frame"] = clip.times[molecules.frame]
        rows["photons"] = molecules.counts
        rows["y"], rows["x"] = (molecules.positions + [span.start for span in clip.window]).T
        rows["sigma_y"], rows["sigma_x"] = widths.T
        rows["sigma"] = np.sqrt(widths.prod(axis=1))
        rows["uncertainty_y"], rows["uncertainty_x"] = errors.T
        rows["uncertainty"] = np.hypot(*errors.T) / 2**0.5
        rows["background"] = under
        rows["background_std"] = np.sqrt(replace(self.fitter.likelihood.sensor, variance_map=None).variance_at(under))
        if self.z:
            rows["z"], rows["uncertainty_z"] = self._depths(molecules.shapes[:, 0], details["variance"][:, 2])
        return rows

    def _depths(self, shapes: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z and its error in nm, from the first shape coordinate."""
        assert self.z is not None
        shapes, errors = depths_of(self.fitter.spot, shapes, variances)
        return self.z.value_of(shapes), errors * (self.z.high - self.z.low) / 2
