"""Movies with known truth, for the samples, the tests and the benchmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .psf.model import Psf

FINE = 10  # samples of the optical PSF across a camera pixel
MARGIN = 5  # pixels beyond the field that still hold molecules


@dataclass(frozen=True)
class Optics:
    """A scalar-diffraction microscope. Aberrations are Zernike amplitudes, in radians RMS."""

    pixel_nm: float = 100.0
    wavelength_nm: float = 670.0
    aperture: float = 1.4
    defocus: float = 0.0
    astigmatism: float = 0.0
    coma: float = 0.0
    spherical: float = 0.0
    ghost: tuple[float, float, float] | None = None  # a second image: y and x offset in px, and brightness


@dataclass(frozen=True)
class Acquisition:
    """A specimen, and the way it is filmed."""

    optics: Optics = Optics()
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


@dataclass(frozen=True)
class Simulation:
    """A movie and its truth. `molecules` has the columns frame, y, x and photons; pixel centres are whole."""

    movie: np.ndarray
    psf: np.ndarray
    molecules: np.ndarray
    beads: np.ndarray  # (y, x) in the first frame
    drift: np.ndarray  # (frames, 2)


def optical_psf(optics: Optics) -> np.ndarray:
    """The share of a molecule's light that a pixel collects, at offsets of 1/FINE px from the brightest point."""
    radius = max(15, round(7 * optics.wavelength_nm / (2 * optics.aperture * optics.pixel_nm)))
    pupil_axis = np.linspace(-1, 1, 161)
    v, u = np.meshgrid(pupil_axis, pupil_axis, indexing="ij")
    rho2, angle = u**2 + v**2, np.arctan2(v, u)
    wavefront = (
        optics.defocus * 3**0.5 * (2 * rho2 - 1)
        + optics.astigmatism * 6**0.5 * rho2 * np.cos(2 * angle - 0.5)
        + optics.coma * 8**0.5 * (3 * rho2 - 2) * rho2**0.5 * np.cos(angle + 1.0)
        + optics.spherical * 5**0.5 * (6 * rho2**2 - 6 * rho2 + 1)
    )
    reach = (radius + 14) * FINE  # room to centre on a peak that is off the axis
    offsets_nm = np.arange(-reach, reach + 1) * optics.pixel_nm / FINE
    waves = np.exp(2j * np.pi * np.outer(offsets_nm, pupil_axis) * optics.aperture / optics.wavelength_nm)
    light = np.abs(waves @ ((rho2 <= 1) * np.exp(1j * wavefront)) @ waves.T) ** 2
    if optics.ghost:
        light = light + optics.ghost[2] * ndimage.shift(light, np.multiply(optics.ghost[:2], FINE), order=1)
    pixel = np.r_[0.5, np.ones(FINE - 1), 0.5]
    light = ndimage.convolve1d(ndimage.convolve1d(light, pixel, axis=0), pixel, axis=1)
    row, column = np.unravel_index(light.argmax(), light.shape)
    lines = np.array([light[row - 1 : row + 2, column], light[row, column - 1 : column + 2]])
    light = np.maximum(ndimage.shift(light, lines @ [-0.5, 0, 0.5] / (lines @ [1, -2, 1])), 0)  # by the peak's parabola
    half = radius * FINE
    light = light[row - half : row + half + 1, column - half : column + half + 1]
    return light / light[::FINE, ::FINE].sum()


def filament_points(shape: tuple[int, int], count: int, rng: np.random.Generator) -> np.ndarray:
    """(y, x) of points on gently waving lines that cross the field and its margin."""
    extent = np.array(shape, float)
    lines = max(3, round(extent.prod() ** 0.5 / 8))
    through = rng.uniform(0.1, 0.9, (lines, 2)) * extent
    heading, phase = rng.uniform(0, 2 * np.pi, (2, lines))
    sway = rng.uniform(0.02, 0.1, lines) * extent.mean()
    points = np.empty((0, 2))
    while len(points) < count:
        line, along = rng.integers(lines, size=count), rng.uniform(-1, 1, count) * np.hypot(*extent)
        across = sway[line] * np.sin(5 * along / extent.mean() + phase[line]) + rng.normal(0, 0.1, count)
        turned = (along + 1j * across) * np.exp(1j * heading[line])
        new = through[line] + np.column_stack([turned.imag, turned.real])
        points = np.concatenate([points, new[_within(new, shape, MARGIN)]])
    return points[:count]


def _within(points: np.ndarray, shape: tuple[int, int], margin: float) -> np.ndarray:
    return np.all(np.abs(points - (np.array(shape) - 1) / 2) < np.array(shape) / 2 + margin, axis=1)


def _blinks(setup: Acquisition, fading: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of frame, y, x and photons, in order of frame."""
    extent = np.array(setup.shape) + 2 * MARGIN
    area_um2 = extent.prod() * (setup.optics.pixel_nm / 1000) ** 2
    count = round(setup.density * area_um2 * setup.frames / setup.on_frames)
    if setup.filaments:
        sites = filament_points(setup.shape, count, rng)
    else:
        sites = rng.random((count, 2)) * extent - MARGIN - 0.5
    lengths = rng.geometric(1 / setup.on_frames, count)
    first = rng.choice(setup.frames, count, p=fading / fading.sum())
    blink = np.repeat(np.arange(count), lengths)
    frame = first[blink] + np.arange(len(blink)) - (np.cumsum(lengths) - lengths)[blink]
    rows = np.column_stack([frame, sites[blink], rng.gamma(5, setup.photons / 5, len(blink))])
    return rows[np.argsort(frame, kind="stable")[: np.count_nonzero(frame < setup.frames)]]


def _image(spots: np.ndarray, fine: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Expected photons from rows of y, x and photons. Nothing wraps around."""
    radius = len(fine) // (2 * FINE)
    width, border = 2 * radius - 1, radius + 2 * MARGIN
    canvas = np.zeros((shape[0] + 2 * border, shape[1] + 2 * border))
    spots = spots[_within(spots[:, :2], shape, MARGIN + 3)]
    corner = np.ceil(spots[:, :2]).astype(int)
    start, part = np.divmod((corner - spots[:, :2] + 1) * FINE, 1)
    placed = zip(corner + border - radius + 1, start.astype(int), part, spots[:, 2], strict=True)
    for (top, left), (i, j), (down, right), photons in placed:
        rows = (1 - down) * fine[i::FINE][:width] + down * fine[i + 1 :: FINE][:width]
        spot = (1 - right) * rows[:, j::FINE][:, :width] + right * rows[:, j + 1 :: FINE][:, :width]
        canvas[top : top + width, left : left + width] += photons * spot
    return canvas[border:-border, border:-border]


def _ring(shape: tuple[int, int], shift: np.ndarray) -> np.ndarray:
    """A bright ring, such as a podosome's, that fills the middle of the field."""
    y, x = np.indices(shape) - (np.array(shape) / 2 + shift)[:, None, None]
    return np.exp(-0.5 * ((np.hypot(y, x) - min(shape) / 5) / 2.0) ** 2)


def _record(light: np.ndarray, setup: Acquisition, rng: np.random.Generator) -> np.ndarray:
    """Detected photons in one frame."""
    photons = rng.poisson(light).astype(float)
    return (rng.gamma(photons) if setup.emccd else photons) + rng.normal(0, setup.read_noise, light.shape)


def simulate(setup: Acquisition, rng: np.random.Generator | int = 0) -> Simulation:
    """Film a specimen. The same setup and seed give the same uint16 movie."""
    # One stream for each ingredient, so that adding a nuisance leaves the molecules as they were.
    blinking, scenery, laser, sensor = np.random.default_rng(rng).spawn(4)
    fine = optical_psf(setup.optics)
    time = np.linspace(0, 1, setup.frames)
    fading = np.exp(-setup.bleaching * time)
    power = np.clip(1 + setup.flicker * laser.standard_normal(setup.frames), 0.05, None)
    drift = np.outer(0.7 * time + 0.3 * np.sin(np.pi / 2 * time) ** 4, setup.drift)
    molecules = _blinks(setup, fading, blinking)
    frame_of = molecules[:, 0].astype(int)
    molecules[:, 1:3] += drift[frame_of]
    molecules[:, 3] *= power[frame_of]

    haze = ndimage.gaussian_filter(scenery.standard_normal(setup.shape), 14)
    haze = setup.background * np.exp(0.2 * (haze - haze.mean()) / haze.std())
    beads = scenery.uniform(0.15, 0.85, (setup.beads, 2)) * setup.shape
    hot = tuple(scenery.integers(setup.shape, size=(setup.hot_pixels, 2)).T)
    rays = scenery.integers((setup.frames, *setup.shape), size=(setup.cosmic_rays, 3))

    movie = np.empty((setup.frames, *setup.shape), np.uint16)
    bounds = np.searchsorted(frame_of, np.arange(setup.frames + 1))
    for t in range(setup.frames):
        lit_beads = np.column_stack([beads + drift[t], np.full(len(beads), 12 * setup.photons * power[t])])
        light = _image(np.concatenate([molecules[bounds[t] : bounds[t + 1], 1:], lit_beads]), fine, setup.shape)
        light += power[t] * haze * (1.15 - 0.3 * time[t])
        if setup.structure:
            light += power[t] * setup.structure * fading[t] * _ring(setup.shape, drift[t])
        photons = _record(light, setup, sensor)
        photons[hot] += sensor.normal(500, 70, setup.hot_pixels)
        photons[tuple(rays[rays[:, 0] == t, 1:].T)] += 12_000
        movie[t] = np.clip(np.rint(setup.offset + setup.gain * photons), 0, setup.saturation)
    visible = molecules[_within(molecules[:, 1:3], setup.shape, 0)]
    return Simulation(movie, Psf(fine, FINE).image(), visible, beads, drift)


SAMPLE = Acquisition(Optics(coma=0.6, astigmatism=0.35), frames=340, density=0.4)


def circular_filaments(
    frames: int = 626, size: int = 64, lit: float = 0.005, rng: np.random.Generator | int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model of the paper's section VI-F: sparse frames of filaments, blurred circularly, with no noise.

    Returns the float32 movie, the frame-sized PSF with its peak at size // 2, and the sparse frames.
    The PSF is undersampled, because the paper's algorithm needs one with an inverse.
    """
    rng = np.random.default_rng(rng)
    count = round(lit * frames * size**2)
    pixels = np.rint(filament_points((size, size), 3 * count, rng)).astype(int)
    pixels = pixels[_within(pixels, (size, size), 0)][:count]
    sparse = np.zeros((frames, size, size), np.float32)
    sparse[rng.integers(frames, size=len(pixels)), *pixels.T] = rng.uniform(500, 1500, len(pixels))
    spot = optical_psf(Optics(pixel_nm=200, coma=0.6, astigmatism=0.4))[::FINE, ::FINE]
    kernel = np.zeros((size, size))
    offsets = (np.arange(len(spot)) - len(spot) // 2) % size
    np.add.at(kernel, np.ix_(offsets, offsets), spot)
    movie = np.fft.irfft2(np.fft.rfft2(sparse) * np.fft.rfft2(kernel), (size, size))
    return movie.astype(np.float32), np.fft.fftshift(kernel).astype(np.float32), sparse
