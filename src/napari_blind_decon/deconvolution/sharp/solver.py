"""Non-negative deconvolution of a few frames under the camera's noise model.

Each step multiplies a source by the ratio of the data to the model, both weighted by the noise and gathered through
the PSF. Where shot noise rules, that is Richardson and Lucy's step; unlike theirs, it is no slower on a bright
background. Nesterov's extrapolation acts on the logarithm, and sources that fade are dropped.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...compiled import compiled
from ...model.sensor import Sensor
from .blur import FineBlur
from .haze import STRIDE, Smoother, first_haze

THRESHOLD = 3.0  # of the noise; light that stands out by less counts as background
FAINTEST = 6.0  # a fading source is dropped once it is as faint as the peak of a spot with this SNR
SEED = 2.0  # of that, for a source that is taken up again
HEAD_START = 10  # the first guess is worth so many steps, which sets the momentum
RENEWALS = (0, 2, 6, 12, *range(20, 1000, 10))  # steps before which the wings, the haze and the scales are renewed
REVIVALS = (6, 20, 40)  # and those before which sources are added where light is still unexplained


@dataclass(frozen=True)
class Sources:
    """Sources are the deconvolved light of one frame, stored only for the pixels that hold any."""

    places: np.ndarray  # the (row, column) of each camera pixel that holds some
    values: np.ndarray  # (pixel, fine row, fine column), in counts


class Deconvolution:
    """This deconvolves some frames, step by step. Each frame's answer is the same whichever others are with it."""

    _pixels: np.ndarray  # flat indices of those that hold light
    _values: np.ndarray  # a row of fine pixels for each
    _earlier: np.ndarray  # the same before the extrapolation
    _scales: np.ndarray  # of each one's step

    def __init__(
        self, blur: FineBlur, sensor: Sensor, frames: np.ndarray, background: np.ndarray, known: np.ndarray
    ) -> None:
        """Make the first guess.

        `frames` are counts above the camera's `background`, and `known` marks the pixels that count.
        """
        self._blur = blur
        self._slope = np.float32(sensor.slope)
        self._steps = 0
        self._smoother = Smoother.of(frames.shape[1:])
        self._inner = np.s_[:, *(slice(blur.border, blur.border + n) for n in frames.shape[1:])]
        self._allowed = np.zeros(blur.cells.shape, bool)
        self._allowed[*(slice(blur.radius, span.stop + blur.outside) for span in self._inner[1:])] = True
        self._known = self._canvas(known)
        haze = first_haze(
            frames, np.sqrt(sensor.variance_at(background)[:, ::STRIDE, ::STRIDE]), self._known[self._inner]
        )
        self._variance = self._canvas(sensor.variance_at(background + haze), 4 * sensor.least)
        self._target = self._canvas((frames - haze) * known)
        self._start()

    def advance(self, steps: int, check: Callable[[], None]) -> None:
        cores = np.empty_like(self._target)
        weighted = np.empty_like(self._target)
        for step in range(self._steps, self._steps + steps):
            check()
            cores[...] = 0
            self._blur.spread(self._pixels, self._values, cores)
            if step in RENEWALS:
                self._renew(cores, step)
            _weigh(self._target, cores, self._wings, self._variance, self._known, self._slope, weighted)
            slopes = self._blur.gather(weighted, self._pixels, self._values)
            momentum = np.float32(1 - 3 / (step + HEAD_START + 3))
            state = self._pixels, self._values, self._earlier, self._scales
            count = _update(*state, self._faintest, slopes, momentum)
            self._pixels, self._values, self._earlier, self._scales = (part[:count] for part in state)
        self._steps += steps

    def sources(self, imageless: np.ndarray | None) -> list[Sources]:
        """Return each frame's sources.

        Those beyond its edges, or where it is `imageless`, only served to explain the rest, and are left out.
        """
        factor = self._blur.factor
        frame, *place = np.unravel_index(self._pixels, self._target.shape)
        places = (np.column_stack(place) - self._blur.border).astype(np.int32)
        inside = np.all((places >= 0) & (places < self.light().shape[1:]), axis=1)
        if imageless is not None:
            inside[inside] = ~imageless[frame[inside], *places[inside].T]
        values = np.ascontiguousarray(self._earlier[inside, : factor**2]).reshape(-1, factor, factor)
        cuts = np.searchsorted(frame[inside], np.arange(1, len(self._target)))
        return list(map(Sources, np.split(places[inside], cuts), np.split(values, cuts)))

    def light(self) -> np.ndarray:
        """Return the frames above their whole background."""
        return self._target[self._inner]

    def model(self) -> np.ndarray:
        """Return the sources, blurred again."""
        model = self._wings_now()
        self._blur.spread(self._pixels, self._earlier, model)
        return model[self._inner]

    def _canvas(self, frames: np.ndarray, around: float = 0.0) -> np.ndarray:
        canvas = np.full((len(frames), *self._blur.cells.shape), around, np.float32)
        canvas[self._inner] = frames
        return canvas

    def _start(self) -> None:
        """Take the first sources from a linear filter's answer, where the light stands out."""
        blur = self._blur
        sigma = np.sqrt(self._variance)
        self._faintest = (sigma * np.float32(FAINTEST * blur.norm / blur.factor**2)).ravel()
        transfers = blur.matched, blur.sharpening, blur.sharpening * blur.matched
        # Cut off at the frame's edge, the filter would ring, and put the light from beyond it on the outermost pixels.
        continued = self._target.copy()
        margins = (0, 0), (blur.border,) * 2, (blur.border,) * 2
        mirrored = np.pad(self.light(), margins, "symmetric")
        continued[:, : mirrored.shape[1], : mirrored.shape[2]] = mirrored
        matched, sharpened, guess = blur.filtered(continued, *transfers)
        self._pixels = np.flatnonzero(self._around(matched > THRESHOLD * sigma) & (guess > 2 * sigma))
        everywhere = np.ones((len(self._pixels), blur.kernels.shape[1]), np.float32)
        self._values = np.maximum(blur.gather(sharpened, self._pixels, everywhere), 0) / np.float32(blur.factor**2)
        self._earlier = self._values.copy()

    def _around(self, lit: np.ndarray) -> np.ndarray:
        for axis in (1, 2):
            lit |= np.roll(lit, 1, axis) | np.roll(lit, -1, axis)
        return lit & self._allowed

    def _wings_now(self) -> np.ndarray:
        light = np.zeros_like(self._target)
        light.ravel()[self._pixels] = np.einsum("pk->p", self._earlier)
        return self._blur.filtered(light, self._blur.wings)[0]

    def _renew(self, cores: np.ndarray, step: int) -> None:
        self._wings = self._wings_now()
        model = cores + self._wings
        weight = self._known / (self._variance + self._slope * model)
        if step:
            # Sources would hide an error of the haze, so the pixels between them count most.
            between = (weight / (1 + cores * cores * weight))[self._inner]
            haze = self._smoother.frames(self._smoother.nodes(self.light() - model[self._inner], between))
            self._target[self._inner] -= haze
        if step in REVIVALS:
            unexplained = self._blur.filtered((self._target - model) * np.sqrt(weight), self._blur.matched)[0]
            self._revive(self._around(unexplained > THRESHOLD).ravel())
        gathered = self._blur.gather(cores * weight, self._pixels, self._values)
        self._scales = 1 / (gathered + np.float32(1e-6) / np.sqrt(self._variance.flat[0]))

    def _revive(self, wanted: np.ndarray) -> None:
        """Give each fine pixel of these a little light, so that it can grow."""
        lit = wanted.copy()
        lit[self._pixels] = True
        pixels = np.flatnonzero(lit)
        seeds = np.zeros((len(pixels), self._values.shape[1]), np.float32)
        seeds[:, : self._blur.factor**2] = (SEED * self._faintest[pixels] * wanted[pixels])[:, None]
        values = seeds.copy()
        earlier = seeds.copy()
        kept = np.searchsorted(pixels, self._pixels)
        values[kept] = np.maximum(seeds[kept], self._values)
        earlier[kept] = np.maximum(seeds[kept], self._earlier)
        self._pixels = pixels
        self._values = values
        self._earlier = earlier


@compiled
def _weigh(
    target: np.ndarray,
    cores: np.ndarray,
    wings: np.ndarray,
    variance: np.ndarray,
    known: np.ndarray,
    slope: np.float32,
    out: np.ndarray,
) -> None:
    for t in range(len(target)):
        for y in range(target.shape[1]):
            for x in range(target.shape[2]):
                model = cores[t, y, x] + wings[t, y, x]
                out[t, y, x] = known[t, y, x] * (target[t, y, x] - model) / (variance[t, y, x] + slope * model)


@compiled
def _update(
    pixels: np.ndarray,
    values: np.ndarray,
    earlier: np.ndarray,
    scales: np.ndarray,
    faintest: np.ndarray,
    slopes: np.ndarray,
    momentum: np.float32,
) -> int:
    """Take a step in place, move the pixels that still hold light to the front, and return how many they are."""
    one, zero, least, most, count = np.float32(1), np.float32(0), np.float32(0.3), np.float32(2), 0
    more, less = one + momentum, one - momentum
    for p in range(len(pixels)):
        total, limit = zero, faintest[pixels[p]]
        for k in range(values.shape[1]):
            new = values[p, k] * min(max(one + slopes[p, k] * scales[p, k], least), most)
            old = earlier[p, k]
            new = new if new > limit or new > old else zero
            # Close to (new / old) ** momentum, and far quicker.
            values[count, k] = new * (more * new + less * old) / (less * new + more * old + limit)
            earlier[count, k], scales[count, k] = new, scales[p, k]
            total += new
        pixels[count] = pixels[p]
        count += int(total > 0)
    return count
