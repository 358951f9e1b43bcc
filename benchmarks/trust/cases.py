"""Movies with known truth, from easy to hopeless, and what a user tells the product about each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_blind_decon.model.given import GivenPsf
from napari_blind_decon.simulate import MEDIUM_INDEX, Acquisition, Optics, average_image, simulate
from napari_blind_decon.simulate.optics import spot_images

KINDS = "plain", "recording", "lens", "plain", "recording", "odd optics"
MOST_MOLECULES, MOST_PIXELS = 6000, 2e6  # in a movie, to keep the sweep short
HAZE = -1
FAINT = 0.3  # of the mean light; a molecule with less was on for a moment, and need not be found


@dataclass(frozen=True)
class Case:
    kind: str
    movie: np.ndarray
    given: dict[str, Any]  # the arguments of `deconvolve`
    psf: np.ndarray  # the average of the molecules within the specimen's depth
    molecules: np.ndarray  # frame, y, x, z, and 1 if it should be found, 0 if it need not be, or HAZE


class Dice:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def spanning(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def sometimes(self, share: float, low: float, high: float) -> float:
        return self.between(low, high) * self.chance(share)

    def one_of(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]


def drawn(seed: int) -> Case:
    dice, kind = Dice(seed), KINDS[seed % len(KINDS)]
    setup = {"plain": _plain, "recording": _recording, "lens": _lens, "odd optics": _odd}[kind](dice)
    if kind == "lens" and seed // len(KINDS) % 3:  # scalar optics are also beyond our pupil
        dipoles = {"sample_index": dice.one_of(MEDIUM_INDEX, 1.45, 1.335), "focus_um": dice.spanning(0.6, 3)}
        setup = replace(setup, optics=replace(setup.optics, ripples=0, **dipoles), frames=setup.frames * 2 // 3)
    lit = setup.density * (1 + setup.haze / 2) * np.prod(setup.shape) * (setup.optics.pixel_nm / 1000) ** 2
    frames = min(setup.frames, MOST_MOLECULES / lit, MOST_PIXELS / np.prod(setup.shape))
    truth = simulate(setup := replace(setup, frames=max(4, round(frames))), seed)
    movie, given = truth.movie, {"pixel_size": setup.optics.pixel_nm, "excess_noise": 2 if setup.emccd else 1}
    if kind == "recording" and dice.chance(0.08):
        movie = np.maximum(movie - np.median(movie, axis=dice.one_of(0, None)), 0).astype(np.uint16)
    if kind == "lens":
        given |= _for_z(setup.optics, dice)
    elif kind == "plain" and len(truth.molecules) and dice.chance(0.1):
        other = replace(setup, optics=replace(setup.optics, coma=setup.optics.coma + dice.sometimes(0.7, 0, 0.4)))
        given["psf"] = average_image(other, truth.molecules[:, 1:3], truth.z_nm)
    own = np.column_stack([truth.molecules[:, :3], truth.z_nm, truth.molecules[:, 3] > FAINT * setup.photons])
    return Case(
        kind,
        movie,
        given,
        truth.psf,
        np.vstack([own, np.pad(truth.haze[:, :3], ((0, 0), (0, 2)), constant_values=HAZE)]),
    )


def _plain(dice: Dice) -> Acquisition:
    shape = dice.one_of(*[(64, 64)] * 3, (48, 81), (32, 32), (16, 16), (256, 256), (128, 320))
    uneven, emccd = max(shape) >= 256 and dice.chance(0.6), dice.chance(0.3)
    optics = Optics(
        pixel_nm=dice.one_of(65.0, 80.0, 100.0, 130.0, 160.0),
        wavelength_nm=dice.between(520, 720),
        aperture=dice.between(1.2, 1.49),
        defocus=dice.between(1.0, 2.2) if dice.chance(0.12) else dice.between(0, 0.6),
        astigmatism=dice.sometimes(0.5, 0, 1.0),
        coma=dice.sometimes(0.5, 0, 0.9),
        spherical=dice.sometimes(0.3, -0.5, 0.5),
        field_coma=uneven * dice.sometimes(0.7, 0, 0.6),
        field_astigmatism=uneven * dice.sometimes(0.7, 0, 0.7),
        field_curvature=uneven * dice.sometimes(0.7, -0.5, 0.5),
    )
    return Acquisition(
        optics,
        frames=round(dice.spanning(10, 600)),
        shape=shape,
        density=dice.spanning(0.03, 5),
        depth_nm=dice.sometimes(0.4, 100, 450),
        filaments=dice.chance(0.7),
        photons=dice.spanning(200, 10_000),
        on_frames=dice.spanning(1.2, 6),
        background=dice.spanning(5, 150) if dice.chance(0.9) else dice.spanning(0.05, 1),
        structure=dice.sometimes(0.2, 50, 600),
        bleaching=dice.sometimes(0.2, 0, 3),
        flicker=dice.sometimes(0.2, 0, 0.2),
        drift=(dice.sometimes(0.2, -3, 3), dice.sometimes(0.2, -3, 3)),
        beads=int(dice.sometimes(0.2, 1, 3)),
        hot_pixels=int(dice.sometimes(0.3, 1, 10)),
        cosmic_rays=int(dice.sometimes(0.3, 1, 10)),
        emccd=emccd,
        gain=20 if emccd else 2,
        saturation=2047 if not emccd and dice.chance(0.15) else 65535,
    )


def _recording(dice: Dice) -> Acquisition:
    """A cell in changing light, on a real camera."""
    emccd, depth = dice.chance(0.35), dice.sometimes(0.8, 100, 400)
    optics = Optics(
        pixel_nm=dice.one_of(80.0, 100.0, 100.0, 130.0, 160.0),
        wavelength_nm=dice.between(560, 700),
        aperture=dice.between(1.25, 1.45),
        astigmatism=dice.between(0, 0.3),
        coma=dice.between(0, 0.4),
        spherical=dice.between(-0.2, 0.2),
    )
    return Acquisition(
        optics,
        frames=round(dice.spanning(40, 500)),
        shape=dice.one_of((64, 64), (64, 64), (48, 81), (100, 100)),
        density=dice.spanning(0.08, 2),
        depth_nm=depth,
        photons=dice.spanning(700, 12_000),
        on_frames=dice.spanning(1.5, 20),
        switching=True,
        background=dice.spanning(4, 150),
        bleaching=dice.sometimes(0.2, 0, 2),
        beads=int(dice.sometimes(0.1, 1, 3)),
        emccd=emccd,
        gain=12 if emccd else 2,
        scmos=not emccd and dice.chance(0.5),
        haze=dice.sometimes(0.55, 0.3, 2.5),
        haze_from_nm=dice.between(max(depth, 250), 900),
        glow=dice.sometimes(0.2, 10, 80),
        wobble=dice.sometimes(0.2, 30, 200),
        creep_nm=dice.sometimes(0.15, 100, 500),
    )


def _lens(dice: Dice) -> Acquisition:
    """3D STORM, mostly with a cylindrical lens."""
    setup = _recording(dice)
    optics = replace(setup.optics, astigmatism=dice.between(0.5, 1.0) if dice.chance(0.9) else 0.15)
    return replace(
        setup,
        optics=replace(optics, ripples=dice.sometimes(0.15, 0.1, 0.4)),
        frames=round(dice.spanning(100, 500)),
        density=dice.spanning(0.08, 1),
        photons=dice.spanning(1500, 12_000),
        depth_nm=dice.between(250, 500) if dice.chance(0.85) else dice.between(0, 200),
        haze=setup.haze * dice.chance(0.5),
        creep_nm=0.0,
    )


def _odd(dice: Dice) -> Acquisition:
    """Optics that no smooth pupil makes."""
    setup = _recording(dice) if dice.chance(0.5) else _plain(dice)
    oddity = dice.one_of(
        *[{"ripples": dice.between(0.2, 0.7)}] * 2,
        *[{"ghost": (dice.between(-6, 6), dice.between(2, 6), dice.between(0.3, 0.9))}] * 2,
        {"helix_zones": 3},
        {"tetrapod": dice.between(0.6, 1.6)},
    )
    return replace(setup, optics=replace(setup.optics, **oddity))


def _for_z(optics: Optics, dice: Dice) -> dict[str, Any]:
    """The optics, at times with a wrong NA; or a 3D PSF, at times from a day with a stronger or weaker lens."""
    if dice.chance(0.25):
        other = replace(optics, astigmatism=optics.astigmatism * (1 + dice.sometimes(0.6, -0.3, 0.3)))
        z_nm = np.arange(-600, 601, 40.0)
        images = spot_images(other, np.zeros((len(z_nm), 2)), z_nm, np.zeros((len(z_nm), 2)))
        return {"psf": GivenPsf(stack=images, pixel_size_nm=optics.pixel_nm, z_step_nm=40.0, z_nm=z_nm)}
    na = min(optics.aperture * (1 + dice.sometimes(0.3, -0.08, 0.05)), 1.5)
    indices = {"immersion_index": MEDIUM_INDEX, "sample_index": optics.sample_index or MEDIUM_INDEX}
    return {"fit_z": True, "na": na, "wavelength": optics.wavelength_nm, **indices}
