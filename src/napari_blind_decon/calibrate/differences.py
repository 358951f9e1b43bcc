"""Differences between close frames, which are the channels of the descent and give the PSF's modulus.

A difference holds the molecules that switched, with either sign, and nothing that stays: no specimen, bead, offset or
slow haze. Molecules switch independently, so its autocorrelation is the sum of their images' own, however faint or
crowded they are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..parallel import thread_map
from ..preprocess.blinking import common_trends, without_trends
from ..preprocess.sample import PAIR_GAP, Clip, Sample
from ..progress import Progress
from ..solvers.fourier import Fourier
from ..solvers.objective import mean_power
from .spectrum import spot_extent
from .taper import Taper

FEWEST_PIECES = 16  # whose scatter shows the noise
FEW_PIXELS = 2**20  # in a smaller sample, differences that share a frame are channels too
SATURATED_BLUR = 2.5  # px, of the shade over a molecule that saturates the camera
OUTER_BAND = 0.42  # cycles/px, beyond which the power is mostly noise
SMOOTHED = 0.4  # the tilt of that power, as a share of it; cameras give under 0.15, and a blur of 0.5 px gives 0.7
TEMPERED_PEAK = 12.0  # times the noise; a fainter channel always counts in full


@dataclass(frozen=True)
class Autocorrelations:
    """The autocorrelation of the differences, in units of the noise, for each piece of a sample."""

    fourier: Fourier
    pieces: np.ndarray  # (piece, y, x), with lag 0 first
    counts: np.ndarray  # of the differences in each piece
    places: np.ndarray  # the middle frame, row and column of each piece
    overlap: np.ndarray  # the taper's autocorrelation, by which it scales the frames' own; it is 1 at lag 0
    area: float  # px under the taper

    def part(self, chosen: np.ndarray) -> Autocorrelations:
        return replace(self, pieces=self.pieces[chosen], counts=self.counts[chosen], places=self.places[chosen])


class _OfClip(NamedTuple):
    powers: np.ndarray
    cross_powers: np.ndarray
    counts: np.ndarray
    places: np.ndarray
    channels: np.ndarray
    times: np.ndarray
    energy: float  # the sum of squares of the frames themselves


@dataclass(frozen=True)
class Differences:
    """What the differences of a sample's frames show, in units of the noise."""

    autocorrelation: np.ndarray  # a · (f ⋆ f), plus the noise's
    extent: float  # px, the lag at which a spot ceases to overlap itself
    autocorrelations: Autocorrelations  # by piece, with noise that is about white
    channels: np.ndarray  # spectra of tapered differences, of which the brightest are dimmed
    times: np.ndarray  # the later frame of each channel
    clips: np.ndarray  # and the number of its clip
    frame_variance: float  # of the frames themselves, which also hold the molecules that didn't switch

    @classmethod
    def of(cls, sample: Sample, sigma: float, progress: Progress) -> Differences:
        taper = Taper(sample.frame_shape, sigma)
        fourier, overlap, area = taper.fourier, taper.overlap, taper.area

        def of_clip(clip: Clip) -> _OfClip:
            progress.check()
            return _of_clip(clip, sample, taper)

        clips = [clip for clip in sample.clips if len(clip.times) > 1]
        parts = list(thread_map(of_clip, clips, balanced=True))
        *arrays, energies = zip(*parts, strict=True)
        numbers = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])
        powers, cross_powers, counts, places, channels, times = map(np.concatenate, arrays)
        pieces = fourier.inverse(_in_white_noise(fourier, powers, cross_powers, counts)) / area
        pieces *= _evening(pieces)[:, None, None]
        whole = fourier.inverse(np.average(powers, axis=0, weights=counts)) / area / np.maximum(overlap, 0.25)
        variance = sum(energies) / area / sum(len(clip.times) for clip in clips)
        by_piece = Autocorrelations(fourier, pieces, counts, places, overlap, area)
        return cls(whole, spot_extent(fourier, whole), by_piece, channels, times, numbers, variance)

    @property
    def fourier(self) -> Fourier:
        return self.autocorrelations.fourier

    def halves(self) -> list[np.ndarray]:
        """Return masks of the channels of the movie's two halves, or of two sets of tiles, or else nothing."""
        is_late = self.times > np.median(self.times)
        if not is_late.any():
            is_late = np.arange(len(self.times)) % 2 == 1
        return [~is_late, is_late] if is_late.any() else []


def _of_clip(clip: Clip, sample: Sample, taper: Taper) -> _OfClip:
    fourier = taper.fourier
    trends = common_trends(clip.frames)  # flicker would leave the whole specimen in a difference
    frames = without_trends(clip.frames, trends)
    energy = float(np.vdot(np.einsum("tyx,tyx->yx", frames, frames), taper.image**2))
    energy *= len(frames) / (len(frames) - trends.shape[1])

    earlier, later, followed = sample.pairs(clip)
    differences = frames[later] - frames[earlier]
    if clip.saturated.any():
        _shade(differences, clip.saturated[later] | clip.saturated[earlier])
    window, mending = (taper.image, None) if clip.shaded is None else taper.without(clip.shaded)
    differences *= window * np.float32(0.5**0.5)
    spectra = fourier.forward(differences)

    count = min(math.ceil(FEWEST_PIECES / len(sample.clips)), len(spectra))
    runs = [slice(run[0], run[-1] + 1) for run in np.array_split(np.arange(len(spectra)), count)]
    middle = [(span.start + span.stop - 1) / 2 for span in clip.window]
    powers = np.array([mean_power(spectra[run]) for run in runs])
    cross_powers = np.array(
        [_cross_power(spectra, followed[(followed >= r.start) & (followed < r.stop)]) for r in runs]
    )
    if mending is not None:  # holes where beads passed would cut the wings off the molecules beside them
        powers, cross_powers = fourier.forward(fourier.inverse(np.array([powers, cross_powers])) * mending).real
    counts = np.array([run.stop - run.start for run in runs])
    places = np.array([[clip.times[later[run]].mean(), *middle] for run in runs])

    is_channel = np.ones(len(spectra), bool)
    if frames.size * len(sample.clips) > FEW_PIXELS and len(spectra) > 0.6 * len(frames):
        is_channel = earlier // PAIR_GAP % 2 == 0
    peaks = np.maximum(differences.max(axis=(1, 2)), -differences.min(axis=(1, 2)))[is_channel]
    channels = spectra[is_channel]
    channels *= _tempering(peaks)[:, None, None]
    return _OfClip(powers, cross_powers, counts, places, channels, clip.times[later[is_channel]], energy)


def _cross_power(spectra: np.ndarray, followed: np.ndarray) -> np.ndarray:
    """Return the power that these differences share with the next ones: that of molecules, and none of the noise's."""
    first, second = spectra[followed], spectra[followed + 1]
    parts = (np.einsum("tyx,tyx->yx", a, b) for a, b in ((first.real, second.real), (first.imag, second.imag)))
    return sum(parts, np.zeros((), np.float32)) / max(len(followed), 1)


def _in_white_noise(fourier: Fourier, powers: np.ndarray, cross_powers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each piece's power, with about white noise in it.

    Noise that was smoothed would pass for a sharp PSF. The more it was, the more the cross power takes over. That alone
    would be noisier, and lacks the molecules that last for one frame.
    """
    power, cross_power = (np.average(each, axis=0, weights=counts) for each in (powers, cross_powers))
    down, across = np.broadcast_arrays(*fourier.frequencies())
    outer = np.hypot(down, across) > OUTER_BAND
    design = np.column_stack([np.ones(outer.sum()), *(np.cos(2 * np.pi * line[outer]) for line in (down, across))])
    tilt = np.hypot(*np.linalg.lstsq(design, (power - cross_power)[outer])[0][1:]) / (power[outer].mean() + 1e-30)
    own = np.exp(-((tilt / SMOOTHED) ** 4))
    return own * powers + cross_powers + (1 - own) * np.median(power)


def _evening(pieces: np.ndarray) -> np.ndarray:
    """Return weights that bring the busiest pieces down to a typical one. Their molecules meet most often by chance."""
    signal = np.abs(pieces[:, 0, 1] + pieces[:, 1, 0])
    return np.minimum(np.median(signal) / (signal + 1e-30), 1) ** 0.5


def _shade(differences: np.ndarray, saturated: np.ndarray) -> None:
    """Fade out the molecules that saturate the camera, in place. They are wider than the PSF."""
    some = saturated.any(axis=(1, 2))
    nearness = ndimage.gaussian_filter(saturated[some].astype(np.float32), SATURATED_BLUR, axes=(1, 2))
    differences[some] *= np.exp(-8 * np.pi * SATURATED_BLUR**2 * nearness)


def _tempering(peaks: np.ndarray) -> np.ndarray:
    """Return weights that keep a few very bright channels from ruling the ℓ₄ norm."""
    return np.minimum(1, max(np.quantile(peaks, 0.75), TEMPERED_PEAK) / np.maximum(peaks, 1e-20)).astype(np.float32)
