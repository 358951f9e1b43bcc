"""From a first mask to the PSF that all molecules give, by fitting the molecules and the mask in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.psf import OVERSAMPLING, Psf
from ...model.pupil import CUTOFF, DEPTH, Pupil, Z, nodes, states_of
from ...progress import Progress
from ..classes import Classes
from ..fitted_sample import FittedSample
from ..noise import MOST_MISMATCH
from ..psf_update import PsfUpdate, settle
from ..pupil_fit import EVERY, fit_pupil, psf_over
from ..spectrum import soft_disc
from ..train_test import TrainTestSplit
from .fit import Images, MaskFit, fit_mask

FITTED = 0.78  # of the PSF's width, over which a mask is fitted
FREE = EVERY[EVERY != CUTOFF]
STEPS = 40  # of L-BFGS in each update
ITERATIONS = 4
WIDER = 1.25  # the factor on the first spots' depths
DIMMEST = 0.1  # of the brightest depth's light, that any depth is taken to have
SMOOTHING = 3  # a rough figure for how much less noise a pupil's images have than the classes'


def first_psf(first: MaskFit, axis: str, bounds: np.ndarray) -> Psf:
    """Return the PSF of a first mask. It covers more depths than the first spots had, since those were the sharpest."""
    z_nm = WIDER * first.states[:, Z]
    pupil = above_the_coverslip(first.pupil, float(z_nm.min()))
    return _levelled(psf_over(pupil, axis, z_nm, np.ones(len(z_nm))).over(bounds))


def above_the_coverslip(pupil: Pupil, lowest_nm: float) -> Pupil:
    """Return the pupil with its focus so high that molecules at the lowest z are still in the specimen.

    Light beyond the critical angle fades with a molecule's height, and would shine in full for any below the coverslip.
    """
    least_um = -lowest_nm / 1000
    return pupil if pupil.microscope.is_matched or least_um <= pupil.values[DEPTH] else pupil.focused_at(least_um)


def _levelled(psf: Psf) -> Psf:
    """Return the PSF made dark at its rim.

    A free mask can scatter any light into an even level, since its fit takes that for haze.
    """
    half = psf.terms.shape[1] // 2
    distance = np.hypot(*np.indices(psf.terms.shape[1:]) - half) / half
    level = psf.terms[:, (distance > 0.85) & (distance < 1)].mean(axis=1)[:, None, None]
    return _balanced(replace(psf, terms=(psf.terms - level) * soft_disc(distance, 1.05, 0.75)))


def _balanced(psf: Psf) -> Psf:
    """Return the PSF with as much light on one side of its middle depth as on the other.

    A free mask can throw any share of the light out of the images at one end, since its fit takes each image's
    brightness as it comes. Defocus itself loses about the same to either side.
    """
    shapes = nodes(len(psf.terms))
    amounts = shapes[:, None] ** psf.powers[:, -1]
    images = amounts @ psf.terms.reshape(len(shapes), -1)
    slope = np.polyfit(shapes, np.log(np.maximum(images.sum(axis=1), DIMMEST * images.sum(axis=1).max())), 1)[0]
    terms = np.linalg.solve(amounts, images * np.exp(-slope * shapes)[:, None])
    return replace(psf, terms=terms.reshape(psf.terms.shape)).oversampled(OVERSAMPLING)


def through_mask(first: MaskFit, psf: Psf, train_test: TrainTestSplit) -> PsfUpdate:
    """Return the PSF on which the mask settles, with the training frames fitted by it."""
    progress = train_test.progress
    fitted = FittedSample.of(
        train_test.clips, psf, replace(train_test.likelihood, mismatch=MOST_MISMATCH / 1.5), progress
    )

    def improve(fitted: FittedSample, earlier: PsfUpdate) -> PsfUpdate:
        assert earlier.pupil_fit is not None
        return _updated(fitted, replace(first, pupil=earlier.pupil_fit.pupil), progress)

    latest = settle(_updated(fitted, first, progress), improve, progress, ITERATIONS)
    assert latest.pupil_fit is not None
    # That level may be the mask's own light. It is kept if it makes the frames likelier.
    levelled = latest.fit_again(progress, mismatch=0.0)
    with_level = replace(latest, psf=_balanced(latest.pupil_fit.psf(latest.fitted))).fit_again(progress, mismatch=0.0)
    best = min(levelled, with_level, key=lambda each: sum(fit.cost() for fit in each.fits))
    return replace(latest, fitted=best, psf=best.psf)


def _updated(fitted: FittedSample, earlier: MaskFit, progress: Progress) -> PsfUpdate:
    """Return the PSF of the mask after one more fit to these molecules."""
    depth = fitted.psf.axes[-1]
    pupil = above_the_coverslip(earlier.pupil, depth.low)
    size = 2 * round(FITTED * (fitted.psf.size // 2)) + 1
    classes = Classes.of(fitted, size)
    states = states_of(depth.value_of(classes.coordinates[:, -1]))
    better = fit_mask(pupil, Images.of_classes(classes), states[:, : Z + 1], STEPS, progress.check)
    states[:, : Z + 1] = better.states
    fit = fit_pupil(better.pupil, classes, states, 1, progress.check, FREE)
    noise = classes.share_of(classes.noise)
    change = max(classes.share_of(fit.images - classes.expected), fit.change)
    latest = PsfUpdate.of_pupil(fitted, replace(fit, axis=depth.name, change=change, noise_error=noise / SMOOTHING))
    return replace(latest, psf=_levelled(latest.psf))
