"""A z-stack's learnt optics as a `Calibration`, which serves for other stacks and for movies."""

from __future__ import annotations

import numpy as np

from ...deconvolution.restore.levels import Levels
from ...model.calibration import Bounds, Calibration, Channel, Depth, FittedPupil
from ...model.likelihood import Likelihood
from ...model.psf import OVERSAMPLING, Psf
from ...model.pupil import states_of
from ...model.sensor import Sensor
from ..pupil_fit import psf_over

MOLECULES_REACH = 0.55  # of `Pupil.reach_nm`, on either side of the focus


def calibration_of(optics: FittedPupil, levels: Levels, window: Bounds) -> Calibration:
    """Return the calibration. Its average PSF is the one in focus."""
    pupil = optics.pupil
    focus = -pupil.best_focus_nm() / pupil.refocus  # the stage's travel is opposite to a molecule's height
    z_nm = focus + MOLECULES_REACH * pupil.reach_nm * np.linspace(-1, 1, 21)
    deep = psf_over(pupil, "z", z_nm, np.ones(len(z_nm))).oversampled(OVERSAMPLING).centred()
    flat = Psf.rigid(pupil.images(states_of(np.array([focus])), deep.size)[0], OVERSAMPLING)
    flat = flat.oversampled(OVERSAMPLING).centred()
    likelihood = Likelihood(Sensor(levels.background, levels.variance, levels.slope))
    channel = Channel(flat, flat, likelihood, window, Depth(deep, likelihood, optics))
    return Calibration((channel,), pupil.microscope.pixel_nm, is_of_movie=False)
