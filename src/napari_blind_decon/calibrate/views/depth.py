"""One z for two views that show the same blinks: a pupil for each, and the distance between their planes in focus."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...fitting.blinks.search import fit_blinks_in_pair
from ...fitting.fit import Fit, Fitter, Molecules
from ...fitting.spot import COUNTS, FIRST_SHAPE, X, Y
from ...model.calibration import FittedPupil
from ...model.likelihood import Likelihood
from ...model.microscope import Microscope
from ...model.psf import OVERSAMPLING, Psf, PsfAxis
from ...model.pupil import PARAMETERS, Pupil, Z, states_of
from ...model.view_map import ViewMap
from ...parallel import thread_map
from ...preprocess.sample import Clip
from ...progress import Progress
from ..classes import Classes
from ..defocus import SPOT_REACH, first_fit
from ..depth.estimate import DepthEstimate
from ..depth.evidence import DepthEvidence, precision_of
from ..depth.scale import against_other_optics
from ..fitted_sample import FittedSample
from ..masks.learn import FREE
from ..noise import with_haze
from ..pupil_fit import first_values, fit_pupil, psf_over
from ..stretches import stretchable

ITERATIONS = 6
FIRST_APART = 0.45  # the planes' first distance, as a share of the depths that are looked through
FIRST_MISMATCH = 0.2  # share of a molecule's image that the first pupils may get wrong
LENS = 0.4  # radians of astigmatism, from which one view alone tells z


@dataclass(frozen=True)
class PairDepth:
    depths: list[DepthEstimate]  # of each view, on one axis
    view_map: ViewMap
    apart_nm: float


@dataclass(frozen=True)
class JointFit:
    """Two views' fits, with the same molecules: each sighting of a blink, at that blink's place."""

    fits: list[Fit]
    variances: np.ndarray  # of y, x and the z coordinate, in one frame
    in_both: np.ndarray  # mask of the molecules that lie in both views

    @classmethod
    def of(cls, clips: list[Clip], fitters: list[Fitter], view_map: ViewMap) -> JointFit:
        found = fit_blinks_in_pair(clips, fitters, view_map, tied=True)
        order = np.argsort(found.blinks.frames, kind="stable")
        kept = found.stands_out[order]
        molecules, fits, seen = found.blinks.as_molecules()[kept], [], []
        for view, (clip, fitter) in enumerate(zip(clips, fitters, strict=True)):
            own, outside = found.layout.seen_in(view, molecules).parameters, fitter.spot.outside
            places = np.clip(own[:, :2], -outside, np.array(clip.frames.shape[1:]) - 1 + outside)
            seen.append(np.all(places == own[:, :2], axis=1))
            own[:, :2], own[~seen[-1], COUNTS] = places, 1e-6  # one that a view doesn't see is kept at its edge, unlit
            fits.append(fitter.explaining(clip, Molecules(molecules.frame, own)))
        return cls(fits, found.variances[order[kept]][:, [Y, X, FIRST_SHAPE]], np.all(seen, axis=0))


@dataclass(frozen=True)
class _State:
    pupils: list[Pupil]
    offsets: np.ndarray  # each view's own z of a molecule at the common z = 0
    z_nm: np.ndarray  # of some molecules
    view_map: ViewMap
    likelihoods: list[Likelihood]

    def psfs(self) -> list[Psf]:
        own = [
            psf_over(pupil, "z", self.z_nm + offset, np.ones(len(self.z_nm)), limited=False)
            for pupil, offset in zip(self.pupils, self.offsets, strict=True)
        ]
        axis = PsfAxis("z", *(end - self.offsets[0] for end in own[0].axes[-1][1:]))
        return [replace(psf, axes=(*psf.axes[:-1], axis)).oversampled(OVERSAMPLING) for psf in own]

    def fitted(
        self, clips: list[list[Clip]], mismatch: float, progress: Progress
    ) -> tuple[list[FittedSample], list[JointFit]]:
        psfs = self.psfs()
        fitters = [
            Fitter.of(p, replace(own, mismatch=mismatch), progress.check)
            for p, own in zip(psfs, self.likelihoods, strict=True)
        ]
        joints = list(thread_map(lambda pair: JointFit.of(pair, fitters, self.view_map), clips))
        return [
            FittedSample(psfs[v], fitters[v], [pair[v] for pair in clips], [j.fits[v] for j in joints]) for v in (0, 1)
        ], joints


def pair_depth(
    clips: list[list[Clip]], fitters: list[Fitter], view_map: ViewMap, microscope: Microscope, progress: Progress
) -> PairDepth:
    """Return both views' 3D PSFs on one axis of z.

    `clips` are pairs, with their still images. The `fitters` are the views' own, with no z.
    """
    progress.stage("Fitting both 3D PSFs", ITERATIONS)
    starts = _starts(clips[:1], fitters, view_map, microscope, progress)

    def cost(start: _State) -> float:
        samples, _ = start.fitted(clips[:1], FIRST_MISMATCH, progress)
        return sum(fit.cost() for sample in samples for fit in sample.fits)

    state = starts[0] if len(starts) == 1 else min(starts, key=cost)
    for iteration in range(ITERATIONS):
        samples, joints = state.fitted(clips, FIRST_MISMATCH / 2**iteration, progress)
        in_both = np.concatenate([joint.in_both for joint in joints])
        fits = []
        moves = []
        z_nm = samples[0].psf.axes[-1].value_of(samples[0].coordinates[:, -1])
        for fitted, pupil, offset in zip(samples, state.pupils, state.offsets, strict=True):
            classes = Classes.of(fitted, 2 * round(SPOT_REACH * microscope.airy_px) + 1)
            states = states_of(fitted.psf.axes[-1].value_of(classes.coordinates[:, -1]) + offset)
            fits.append(fit_pupil(pupil, classes, states, 4, progress.check, FREE))
            moves.append(fits[-1].states[classes.members, : Z + 1][in_both])
        own_z = np.array(moves)[..., Z]
        weights = samples[0].typical[in_both]
        offsets = np.average(own_z - own_z.mean(axis=0), axis=1, weights=weights)
        shifts = np.average(np.array(moves)[..., :Z], axis=1, weights=weights)
        z_nm = np.quantile(
            z_nm[in_both] + np.mean(own_z.mean(axis=0) - z_nm[in_both]),
            np.linspace(0, 1, 101),
            weights=weights,
            method="inverted_cdf",
        )
        state = _State(
            [fit.pupil for fit in fits], offsets, z_nm, state.view_map.moved(*shifts), list(map(with_haze, samples))
        )
        progress.advance()
    samples, joints = state.fitted(clips, 0.0, progress)
    apart = float(state.offsets[0] - state.offsets[1])
    depths = []
    variances = np.vstack([joint.variances for joint in joints])
    for fitted, fit, own in zip(samples, fits, fitters, strict=True):
        errors, scale = against_other_optics(fit, FREE, progress.check)
        evidence = DepthEvidence.of(fitted, is_learnt=True, joint=variances)
        # Two planes tell the sides of the focus apart, which one view alone can't.
        ambiguous = evidence.ambiguous * (abs(apart) < 2 * evidence.uncertainty_nm + 100)
        evidence = replace(evidence, misfit=fit.misfit, ambiguous=ambiguous, **scale)
        psf = fitted.psf.populated(fitted.coordinates, fitted.typical)
        likelihood = replace(with_haze(fitted), mismatch=own.likelihood.mismatch)
        depths.append(
            DepthEstimate(
                psf,
                likelihood,
                evidence,
                FittedPupil(fit.pupil, errors, False),
                precision=precision_of(fitted, variances),
            )
        )
    return PairDepth(depths, state.view_map, abs(apart))


def _starts(
    clips: list[list[Clip]], fitters: list[Fitter], view_map: ViewMap, microscope: Microscope, progress: Progress
) -> list[_State]:
    """Return the states to start from.

    That is two planes of flawless optics or, through a cylindrical lens, each view's own pupil either way up.
    """
    pupils = []
    likelihoods = [fitter.likelihood for fitter in fitters]
    reach = microscope.reach_nm
    for view, fitter in enumerate(fitters):
        psf = fitter.psf if fitter.psf.shape_count else stretchable(fitter.psf.oversampled(OVERSAMPLING))
        fitted = FittedSample.of(
            [pair[view] for pair in clips], psf, replace(fitter.likelihood, mismatch=0.1), progress
        )
        pupil = first_fit(fitted, microscope, progress).pupil
        pupils.append(replace(pupil, values=pupil.values * np.isin(np.arange(PARAMETERS), FREE)))
    z_nm = np.linspace(-0.5, 0.5, 50) * reach
    if min(np.hypot(*pupil.values[:2]) for pupil in pupils) > LENS:
        return [
            _State([pupils[0], each], np.zeros(2), z_nm, view_map, likelihoods)
            for each in (pupils[1], pupils[1].mirrored())
        ]
    offsets = FIRST_APART * reach * np.array([0.5, -0.5])
    return [_State([Pupil(microscope, first_values(microscope))] * 2, offsets, z_nm, view_map, likelihoods)]
