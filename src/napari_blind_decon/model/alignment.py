"""The shift and the signs that blind deconvolution leaves open, and what each does to every kind of result.

All work is done without them. `Result` applies them to what it hands out.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from ..settings import Limits, Settings
from .calibration import Calibration, Depth
from .images.align import matching, normalised, shifted
from .images.measures import centroid_offset
from .images.planes import PsfStack


@dataclass(frozen=True)
class Alignment:
    """The PSF moves by the shift, in px, and the frames and the localisations move the other way."""

    shift_y: float = 0.0
    shift_x: float = 0.0
    flip: bool = False  # negates both the PSF and the frames
    shift_z: float = 0.0  # nm
    flip_z: bool = False  # swaps up and down, before that shift

    @classmethod
    def of(cls, settings: Settings) -> Alignment:
        return cls(**{field.name: getattr(settings, field.name) for field in fields(cls)})

    def as_settings(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def shift(self) -> tuple[float, float]:
        return self.shift_y, self.shift_x

    @property
    def z_sign(self) -> int:
        return -1 if self.flip_z else 1

    def from_centroid(self, psf: np.ndarray) -> Alignment:
        """Return the alignment that first puts the PSF's centre of mass on its centre pixel."""
        return self._after(-centroid_offset(psf), flip=False)

    def from_reference(self, psf: np.ndarray, reference: np.ndarray) -> Alignment:
        """Return the alignment that first gives the PSF the shift and the sign of another."""
        shift, is_negative = matching(psf, reference)
        return self._after(shift, flip=is_negative)

    def _after(self, shift: np.ndarray, *, flip: bool) -> Alignment:
        down, right = (shift.round(3) + np.array(self.shift)).tolist()
        return replace(self, shift_y=down, shift_x=right, flip=self.flip != flip)

    def since(self, earlier: Alignment) -> Alignment:
        """Return what brings something that was aligned the `earlier` way, as saved files are, to this alignment."""
        return Alignment(
            self.shift_y - earlier.shift_y,
            self.shift_x - earlier.shift_x,
            self.flip != earlier.flip,
            self.shift_z - self.z_sign * earlier.z_sign * earlier.shift_z,
            self.flip_z != earlier.flip_z,
        )

    def z(self, z_nm: Any) -> Any:
        return self.shift_z + self.z_sign * z_nm

    def z_limits(self, limits: Limits) -> Limits:
        low, high = (None if end is None else self.z(end) for end in limits[:: self.z_sign])
        return low, high

    def image(self, psf: np.ndarray, *, is_periodic: bool = False) -> np.ndarray:
        if any(self.shift):
            psf = shifted(psf, self.shift, circular=is_periodic)
            psf = psf.astype(np.float32) if is_periodic else normalised(psf)
        return -psf if self.flip else psf

    def stack(self, stack: PsfStack) -> PsfStack:
        images, z_nm = stack.images[:: self.z_sign], self.z(stack.z_nm[:: self.z_sign])
        if any(self.shift):
            images = np.maximum([shifted(image, self.shift) for image in images], 0).astype(np.float32)
        return PsfStack(-images if self.flip else images, z_nm)

    def rows(self, rows: np.ndarray) -> np.ndarray:
        """Move a table's rows in place, and return them."""
        rows["y"] -= self.shift_y
        rows["x"] -= self.shift_x
        if "z" in (rows.dtype.names or ()):
            rows["z"] = self.z(rows["z"])
        if "to_blink_z" in (rows.dtype.names or ()):
            rows["to_blink_z"] *= self.z_sign
        return rows

    def depth(self, depth: Depth) -> Depth:
        optics = depth.optics
        if optics is not None and self.flip_z:
            optics = replace(optics, pupil=optics.pupil.mirrored())
        precision = tuple(sorted((self.z(z), across, along) for z, across, along in depth.precision))
        return replace(
            depth, psf=depth.psf.with_z_mapped(self.z_sign, self.shift_z), optics=optics, precision=precision
        )

    def calibration(self, calibration: Calibration) -> Calibration:
        """Return the calibration with its z aligned. It keeps no lateral shift: any PSF is centred when applied."""
        channels = (replace(each, depth=each.depth and self.depth(each.depth)) for each in calibration.channels)
        return calibration.with_channels(*channels)
