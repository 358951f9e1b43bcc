"""A simulated specimen, and its movie."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from ..model.images.measures import power_lost
from ..model.psf import LOBED, Psf, falls_apart
from .optics import FINE, MEDIUM_INDEX, Optics, optical_psf, spot_images

MARGIN = 5  # pixels beyond the field that still hold molecules
FARTHEST_NM = 1500  # of the haze, from the focus
SLANT = 0.13  # px to the right for each row, of straight lines; so they cross the pixels at every phase


@dataclass(frozen=True)
class Acquisition:
    """A specimen, and the way it is filmed."""

    optics: Optics = field(default_factory=Optics)
    frames: int = 400
    shape: tuple[int, int] = (64, 64)
    density: float = 0.3  # lit molecules per µm² of field
    filaments: bool = True  # otherwise molecules lie anywhere
    photons: float = 3000.0  # mean per lit molecule and frame
    on_frames: float = 2.0  # mean length of a blink
    background: float = 30.0  # photons per pixel, uneven and slowly fading
    structure: float = 0.0  # peak photons per pixel of a bright structure that doesn't blink
    bleaching: float = 0.0  # e-foldings of the structure's brightness and the blinking rate over the movie
    flicker: float = 0.0  # relative RMS of the laser's power from frame to frame
    drift: tuple[float, float] = (0.0, 0.0)  # total (y, x) over the movie, in pixels
    beads: int = 0
    gain: float = 2.0  # counts per photon
    offset: float = 100.0
    read_noise: float = 1.5  # photons
    emccd: bool = False
    hot_pixels: int = 0
    cosmic_rays: int = 0
    saturation: int = 65535  # the digitiser's highest count
    depth_nm: float = 0.0  # molecules lie within this of the focus
    haze: float = 0.0  # molecules far from the focus, for each one near it; they are no part of the truth
    glow: float = 0.0  # peak photons per pixel of a patch of light that comes on in the middle of the movie
    wobble: float = 0.0  # and of a beam that sways from side to side
    scmos: bool = False  # each pixel has its own offset, gain and read noise; the seed alone picks the chip
    haze_from_nm: float = 900.0  # the nearest of the haze to the focus
    creep_nm: float = 0.0  # of the focus, from the first frame to the last
    switching: bool = False  # molecules go on and off within an exposure, so that their first and last frames are dim
    lines: tuple[float, ...] = ()  # in place of filaments, straight lines that cross the first row at these x, in px


@dataclass(frozen=True)
class Simulation:
    """A movie and its truth. `molecules` has the columns frame, y, x and photons; pixel centres are whole.

    `psf` is the average molecule.
    """

    movie: np.ndarray
    psf: np.ndarray
    molecules: np.ndarray
    beads: np.ndarray  # (y, x) in the first frame
    drift: np.ndarray  # (frames, 2)
    z_nm: np.ndarray  # of each molecule
    haze: np.ndarray  # the molecules far from the focus, with the same columns


def filament_points(shape: tuple[int, int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the (y, x) of points on gently waving lines that cross the field and its margin."""
    extent = np.array(shape, float)
    lines = max(3, round(extent.prod() ** 0.5 / 8))
    through = rng.uniform(0.1, 0.9, (lines, 2)) * extent
    heading, phase = rng.uniform(0, 2 * np.pi, (2, lines))
    sway = rng.uniform(0.02, 0.1, lines) * extent.mean()
    points = np.empty((0, 2))
    while len(points) < count:
        line = rng.integers(lines, size=count)
        along = rng.uniform(-1, 1, count) * np.hypot(*extent)
        across = sway[line] * np.sin(5 * along / extent.mean() + phase[line]) + rng.normal(0, 0.1, count)
        turned = (along + 1j * across) * np.exp(1j * heading[line])
        new = through[line] + np.column_stack([turned.imag, turned.real])
        points = np.concatenate([points, new[within(new, shape, MARGIN)]])
    return points[:count]


def within(points: np.ndarray, shape: tuple[int, int], margin: float) -> np.ndarray:
    return np.all(np.abs(points - (np.array(shape) - 1) / 2) < np.array(shape) / 2 + margin, axis=1)


def blinks(setup: Acquisition, fading: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return rows of frame, y, x and photons, in order of frame."""
    extent = np.array(setup.shape) + 2 * MARGIN
    area_um2 = extent.prod() * (setup.optics.pixel_nm / 1000) ** 2
    count = round(setup.density * area_um2 * setup.frames / setup.on_frames)
    if setup.lines:
        y = rng.random(count) * extent[0] - MARGIN - 0.5
        sites = np.column_stack([y, rng.choice(setup.lines, count) + SLANT * y])
    elif setup.filaments:
        sites = filament_points(setup.shape, count, rng)
    else:
        sites = rng.random((count, 2)) * extent - MARGIN - 0.5
    lengths = rng.geometric(1 / setup.on_frames, count)
    first = rng.choice(setup.frames, count, p=fading / fading.sum())
    blink = np.repeat(np.arange(count), lengths)
    frame = first[blink] + np.arange(len(blink)) - (np.cumsum(lengths) - lengths)[blink]
    rows = np.column_stack([frame, sites[blink], rng.gamma(5, setup.photons / 5, len(blink))])
    if setup.switching:
        for end in (first[blink], (first + lengths - 1)[blink]):
            rows[frame == end, 3] *= rng.random(count) ** 0.7
    return rows[np.argsort(frame, kind="stable")[: np.count_nonzero(frame < setup.frames)]]


def _image(spots: np.ndarray, fine: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the expected photons in each pixel, from rows of y, x and photons. Nothing wraps around."""
    radius = len(fine) // (2 * FINE)
    width = 2 * radius - 1
    border = radius + 2 * MARGIN
    canvas = np.zeros((shape[0] + 2 * border, shape[1] + 2 * border))
    spots = spots[within(spots[:, :2], shape, MARGIN + 3)]
    corner = np.ceil(spots[:, :2]).astype(int)
    start, part = np.divmod((corner - spots[:, :2] + 1) * FINE, 1)
    placed = zip(corner + border - radius + 1, start.astype(int), part, spots[:, 2], strict=True)
    for (top, left), (i, j), (down, right), photons in placed:
        rows = (1 - down) * fine[i::FINE][:width] + down * fine[i + 1 :: FINE][:width]
        spot = (1 - right) * rows[:, j::FINE][:, :width] + right * rows[:, j + 1 :: FINE][:, :width]
        canvas[top : top + width, left : left + width] += photons * spot
    return canvas[border:-border, border:-border]


def _own_images(setup: Acquisition, positions: np.ndarray, z_nm: np.ndarray) -> np.ndarray:
    """Return the images of molecules at these (y, x) and depths, each about its nearest pixel."""
    places = 2 * positions / (np.array(setup.shape) - 1) - 1
    offsets = positions - positions.round()
    runs = np.array_split(np.arange(len(positions)), len(positions) // 64 + 1)
    return np.concatenate([spot_images(setup.optics, places[run], z_nm[run], offsets[run]) for run in runs])


def average_image(setup: Acquisition, positions: np.ndarray, z_nm: np.ndarray) -> np.ndarray:
    """Return the PSF of molecules at these (y, x) and depths, with its peak on the centre pixel.

    It has the phase of their mean image, and their mean power over the depths.
    """
    some = np.argsort(z_nm, kind="stable")[np.linspace(0, len(z_nm) - 1, min(len(z_nm), 400)).astype(int)]
    places = 2 * positions[some] / (np.array(setup.shape) - 1) - 1
    side = 4 * setup.optics.radius + 2

    def images(places: np.ndarray, z_nm: np.ndarray) -> np.ndarray:
        fine = np.empty((len(places), side, side))
        for i, j in np.ndindex(2, 2):
            fine[:, i::2, j::2] = spot_images(setup.optics, places, z_nm, np.tile([-i / 2, -j / 2], (len(places), 1)))
        return fine[:, :-1, :-1]

    average, depths = images(places, z_nm[some]).mean(axis=0), z_nm[some][len(some) // 80 :: len(some) // 40 + 1]
    if np.ptp(depths):
        through_focus = images(np.zeros((len(depths), 2)), depths)
        if np.mean([falls_apart(image[::2, ::2]) for image in through_focus]) <= LOBED:
            average += power_lost(through_focus, through_focus.mean(axis=0, keepdims=True))
    return Psf.rigid(average, 2).centred().image()


def varied_image(spots: np.ndarray, z_nm: np.ndarray, setup: Acquisition) -> np.ndarray:
    """Return the expected photons in each pixel, from rows of y, x and photons that each have their own PSF."""
    radius = setup.optics.radius
    seen = within(spots[:, :2], setup.shape, MARGIN + 3)
    border = radius + 2 * MARGIN
    spots = spots[seen]
    canvas = np.zeros(np.add(setup.shape, 2 * border))
    corners = spots[:, :2].round().astype(int) + border - radius
    for (top, left), image, photons in zip(
        corners, _own_images(setup, spots[:, :2], z_nm[seen]), spots[:, 2], strict=True
    ):
        canvas[top : top + len(image), left : left + len(image)] += photons * image
    return canvas[border:-border, border:-border]


def depths(sites: np.ndarray, depth_nm: float, rng: np.random.Generator) -> np.ndarray:
    """Return the z of each site, in nm.

    The specimen rises and falls evenly over some tens of pixels, and is itself a third as thick as its depth.
    """
    waves = [np.arcsin(np.sin(sites @ rng.normal(0, spread, 2) + rng.uniform(0, 7))) for spread in (0.12, 100)]
    return depth_nm * (0.7 * waves[0] + 0.3 * waves[1]) / (np.pi / 2)


def _ring(shape: tuple[int, int], shift: np.ndarray) -> np.ndarray:
    """Return a bright ring, such as a podosome's, that fills the middle of the field."""
    y, x = np.indices(shape) - (np.array(shape) / 2 + shift)[:, None, None]
    return np.exp(-0.5 * ((np.hypot(y, x) - min(shape) / 5) / 2.0) ** 2)


def _changing_light(setup: Acquisition, frame: int) -> np.ndarray:
    y, x = np.indices(setup.shape) / min(setup.shape)
    patch = np.exp(-((y - 0.4) ** 2 + (x - 0.6) ** 2) / 0.06) * (frame >= 0.45 * setup.frames)
    return setup.glow * patch + setup.wobble * np.exp(
        -((y - 0.5) ** 2 + (x - 0.5 - 0.1 * np.sin(frame / 4)) ** 2) / 0.2
    )


def _chip(setup: Acquisition, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pixel's offset, gain and read noise. On an sCMOS chip, a few pixels are far noisier than the rest."""
    offsets, gains, noises = setup.scmos * rng.standard_normal((3, *setup.shape))
    noisy = setup.scmos * (rng.random(setup.shape) < 0.025) * rng.uniform(1, 6, setup.shape)
    return (
        setup.offset + 2 * offsets,
        setup.gain * (1 + 0.03 * gains),
        setup.read_noise * (np.exp(0.2 * noises) + noisy),
    )


def record(light: np.ndarray, setup: Acquisition, read_noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the photons that are detected in one frame."""
    photons = rng.poisson(light).astype(float)
    return (rng.gamma(photons) if setup.emccd else photons) + rng.normal(0, read_noise, light.shape)


def simulate(setup: Acquisition, rng: np.random.Generator | int = 0) -> Simulation:
    """Film a specimen. The same setup and seed give the same uint16 movie."""
    # One stream for each ingredient, so that adding a nuisance leaves the molecules as they were.
    blinking, scenery, laser, sensor, relief, far_blinking, silicon = np.random.default_rng(rng).spawn(7)
    offsets, gains, read_noise = _chip(setup, silicon)
    fine = optical_psf(setup.optics)
    time = np.linspace(0, 1, setup.frames)
    fading = np.exp(-setup.bleaching * time)
    power = np.clip(1 + setup.flicker * laser.standard_normal(setup.frames), 0.05, None)
    drift = np.outer(0.7 * time + 0.3 * np.sin(np.pi / 2 * time) ** 4, setup.drift)
    molecules = blinks(setup, fading, blinking)
    frame_of = molecules[:, 0].astype(int)
    rigid = not (setup.depth_nm or setup.creep_nm or setup.optics.is_uneven)
    z_nm = depths(molecules[:, 1:3], setup.depth_nm, relief) + setup.creep_nm * (time[frame_of] - 0.25)
    molecules[:, 1:3] += drift[frame_of]
    molecules[:, 3] *= power[frame_of]

    far = blinks(replace(setup, density=setup.haze * setup.density), fading, far_blinking)
    ends = setup.haze_from_nm, FARTHEST_NM
    far_z_nm = np.mean(ends) + np.ptp(ends) / 2 * np.sin(1e3 * far[:, 1])  # the same throughout a blink
    cloud = ndimage.gaussian_filter(scenery.standard_normal(setup.shape), 14)
    cloud = setup.background * np.exp(0.2 * (cloud - cloud.mean()) / cloud.std())
    beads = scenery.uniform(0.15, 0.85, (setup.beads, 2)) * setup.shape
    hot = tuple(scenery.integers(setup.shape, size=(setup.hot_pixels, 2)).T)
    rays = scenery.integers((setup.frames, *setup.shape), size=(setup.cosmic_rays, 3))

    movie = np.empty((setup.frames, *setup.shape), np.uint16)
    bounds = np.searchsorted(frame_of, np.arange(setup.frames + 1))
    for t in range(setup.frames):
        lit_beads = np.column_stack([beads + drift[t], np.full(len(beads), 12 * setup.photons * power[t])])
        spots = np.concatenate([molecules[bounds[t] : bounds[t + 1], 1:], lit_beads])
        own_z = np.pad(z_nm[bounds[t] : bounds[t + 1]], (0, len(beads)))
        light = _image(spots, fine, setup.shape) if rigid else varied_image(spots, own_z, setup)
        light += power[t] * cloud * (1.15 - 0.3 * time[t]) + _changing_light(setup, t)
        if (lit := far[:, 0] == t).any():
            light += varied_image(far[lit, 1:], far_z_nm[lit], setup)
        if setup.structure:
            light += power[t] * setup.structure * fading[t] * _ring(setup.shape, drift[t])
        photons = record(light, setup, read_noise, sensor)
        photons[hot] += sensor.normal(500, 70, setup.hot_pixels)
        photons[tuple(rays[rays[:, 0] == t, 1:].T)] += 12_000
        movie[t] = np.clip(np.rint(offsets + gains * photons), 0, setup.saturation)
    visible = within(molecules[:, 1:3], setup.shape, 0)
    psf = Psf.rigid(fine, FINE).image()
    if not rigid and visible.any():
        psf = average_image(setup, molecules[visible, 1:3], z_nm[visible])
    return Simulation(movie, psf, molecules[visible], beads, drift, z_nm[visible], far)


SAMPLE = Acquisition(Optics(coma=0.6, astigmatism=0.35), frames=340, density=0.4)
SAMPLE_3D = Acquisition(
    Optics(aperture=1.2, coma=0.2, astigmatism=0.7, sample_index=MEDIUM_INDEX), density=0.25, photons=4000, depth_nm=400
)
SAMPLE_HELIX = Acquisition(
    Optics(aperture=1.3, coma=0.15, helix_zones=4), 300, (80, 80), 0.07, photons=9000, depth_nm=700
)
