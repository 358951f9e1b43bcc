"""Finding blinks that are too faint for any one frame, in the residual's sums over several lengths of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...compiled import outer
from ..peaks import Matcher, begin_frame, find_peaks, vertex
from ..spot import COUNTS, Spot
from ..workspace import Workspace, put
from .blink import LEVEL, Blinks
from .fitter import BlinkFitter
from .group import ViewFrames
from .layout import ViewLayout

SHORTEST = 4  # frames in a sum. Each further length is twice the last
LEAST_SCORE = 0.7  # of the threshold; a blink seldom fills one sum exactly
LEAST_SNR = 0.85  # of the threshold, once its frames are chosen but its place is still rough
MOST_PEAKS = 1 / 16  # for each pixel of a sum
SAMPLED = 3  # px between the scores that show how the sums scatter
TAIL = 0.02  # the share of the lowest scores that does so. Blinks make none of those
FRAME, ROW, COLUMN, TEMPLATE, LIGHT, SCORE = range(6)  # a peak's columns


@dataclass(frozen=True)
class Sums:
    """The peaks of one view's sums, and how far those scatter."""

    frames: int
    lengths: np.ndarray
    excess: np.ndarray  # for each length, the variance of the scores over that of independent frames
    peaks: list[np.ndarray]  # for each length

    @classmethod
    def of(cls, view: ViewFrames, least_snr: float) -> Sums:
        frames = len(view.residual)
        length = SHORTEST
        shape = frames // SHORTEST, SHORTEST, *view.weight.shape[1:]
        weight, residual = (part[: shape[0] * SHORTEST].reshape(shape) for part in (view.weight, view.residual))
        weighted, weight = np.einsum("ntyx,ntyx->nyx", weight, residual), weight.sum(axis=1)
        matcher, lengths, excess, peaks = Matcher.of(view.spot, view.work), [1], [1.0], [np.empty((0, 6))]
        while 2 * length <= frames:
            found = np.empty((int(MOST_PEAKS * weight.size) + 1, 6))
            scores = np.empty_like(weight[:, ::SAMPLED, ::SAMPLED])
            count = _search(
                view.work,
                view.spot,
                matcher,
                weighted / (weight + np.float32(1e-30)),
                weight,
                LEAST_SCORE * least_snr,
                found,
                scores,
            )
            low, middle = np.quantile(scores, [TAIL, 0.5])
            # The still image is the frames' mean, and has taken up a part of each sum's noise.
            excess.append(max(((middle - low) / special.ndtri(TAIL)) ** 2 / (1 - length / frames), excess[-1]))
            lengths.append(length)
            peaks.append(found[:count])
            pairs = len(weight) // 2 * 2
            weighted, weight = (part[:pairs:2] + part[1:pairs:2] for part in (weighted, weight))
            length *= 2
        return cls(frames, np.array(lengths), np.array(excess), peaks)

    def excess_at(self, lengths: np.ndarray) -> np.ndarray:
        return np.interp(lengths, self.lengths, self.excess)


def faint_blinks(fitter: BlinkFitter, layout: ViewLayout, sums: list[Sums], least_snr: float) -> Blinks:
    """Return a blink for each peak of each view's sums that may pass the threshold. The strongest come first."""
    parameters, first, lengths = [], [], []
    for view, own in enumerate(sums):
        peaks = np.vstack(own.peaks)
        length = np.repeat(own.lengths, list(map(len, own.peaks)))
        shapes = fitter.views[view].spot.starts[peaks[:, TEMPLATE].astype(int)]
        start = layout.from_view(view, np.column_stack([peaks[:, [ROW, COLUMN, LIGHT]], shapes]))
        kept = (peaks[:, SCORE] > LEAST_SCORE * least_snr * np.sqrt(own.excess_at(length))) & layout.is_in_reach(start)
        parameters.append(start[kept])
        first.append((peaks[:, FRAME].astype(int) * length)[kept])
        lengths.append(length[kept])
    blinks, snr = _over_best_frames(fitter, *map(np.concatenate, (parameters, first, lengths)))
    kept = np.flatnonzero(snr > LEAST_SNR * least_snr * np.sqrt(sums[0].excess_at(blinks.lengths)))
    return blinks[kept[np.argsort(-snr[kept], kind="stable")]]


def _over_best_frames(
    fitter: BlinkFitter, parameters: np.ndarray, first: np.ndarray, length: np.ndarray
) -> tuple[Blinks, np.ndarray]:
    """Return the blinks over the frames that suit each best, in or beside its sum, and their SNRs."""
    wide = Blinks.unfitted(parameters, np.maximum(first - length, 0), np.minimum(first + 2 * length, fitter.frames))
    seen = fitter.measured(wide)
    slopes, norms = np.zeros((2, len(wide), fitter.frames + 1))
    slopes[wide.owners, wide.frames + 1], norms[wide.owners, wide.frames + 1] = (
        seen.slopes[:, COUNTS],
        seen.gram[:, COUNTS, COUNTS],
    )
    slopes, norms, each = slopes.cumsum(axis=1), norms.cumsum(axis=1), np.arange(len(wide))
    end = first + length
    for _ in range(2):
        level = (slopes[each, end] - slopes[each, first]) / (norms[each, end] - norms[each, first] + 1e-30)
        gains = level[:, None] * (2 * slopes - level[:, None] * norms)
        end = np.argmax(gains - np.minimum.accumulate(gains, axis=1), axis=1)
        is_before = (np.arange(fitter.frames + 1) < end[:, None]) & (
            np.arange(fitter.frames + 1) >= wide.first[:, None]
        )
        first = np.argmin(np.where(is_before, gains, np.inf), axis=1)
    slope, norm = slopes[each, end] - slopes[each, first], norms[each, end] - norms[each, first] + 1e-30
    parameters[:, LEVEL] = slope / norm
    return Blinks.unfitted(parameters, first, np.maximum(end, first + 1)), slope / np.sqrt(norm)


@outer
def _search(
    work: Workspace,
    spot: Spot,
    matcher: Matcher,
    means: np.ndarray,
    weight: np.ndarray,
    least: float,
    found: np.ndarray,
    scores: np.ndarray,
) -> int:
    """Fill `found` with the peaks of these frames, and `scores` with a sample of all. Returns how many peaks."""
    score, count = matcher.score, 0
    for t in range(len(means)):
        put(work, means[t], work.residual)
        begin_frame(work, matcher, weight[t])
        for peak in matcher.peaks[: min(find_peaks(work, spot, matcher, least), len(found) - count)]:
            v, u = divmod(peak, score.shape[1])
            row, template = found[count], int(matcher.best[v, u])
            row[FRAME], row[TEMPLATE], row[SCORE] = t, template, score[v, u]
            row[ROW] = v - work.border + vertex(score[v - 1, u], score[v, u], score[v + 1, u])
            row[COLUMN] = u - work.border + vertex(score[v, u - 1], score[v, u], score[v, u + 1])
            row[LIGHT] = score[v, u] * matcher.scales[template, v, u]
            count += 1
        own = matcher.rival if len(matcher.scales) > 1 else score  # one template's, since the best of several is skewed
        for v in range(scores.shape[1]):
            for u in range(scores.shape[2]):
                scores[t, v, u] = own[work.border + SAMPLED * v, work.border + SAMPLED * u]
    return count
