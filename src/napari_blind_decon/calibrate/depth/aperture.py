"""The aperture that the spots show, where it is narrower than the objective's.

Few microscopes pass all of the NA that is written on the objective. The rays that are lost are the steepest, which
change most with depth, so a few per cent less of aperture stretch z by several times as much.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.pupil import CUTOFF, Z
from ...parallel import thread_map
from ..defocus import FIRST_STEPS
from ..pupil_fit import EVERY, Check, PupilFit, fit_pupil

HELD_BAND = EVERY[EVERY != CUTOFF]  # the parameters that are free where the optics set the band limit
TRIED = np.array([0.5, 1.0, 1.5])  # shares of the band limit's shortfall, by which the NA is lowered


def narrowed(fit: PupilFit, check: Check) -> PupilFit:
    """Return the best fit whose band limit comes from a lower NA. `fit` has a free band limit, which fell short."""
    given = fit.pupil.microscope

    def lowered(share: float) -> PupilFit:
        microscope = replace(given, na=given.na * float(np.exp(share * fit.pupil.values[CUTOFF])))
        states = fit.states.copy()
        states[:, Z] *= microscope.reach_nm / given.reach_nm
        start = replace(fit.pupil, microscope=microscope, values=fit.pupil.values * (EVERY != CUTOFF))
        return fit_pupil(start, fit.classes, states, FIRST_STEPS, check, HELD_BAND)

    fits = list(thread_map(lowered, TRIED.tolist(), balanced=True))
    curvature, slope, _ = np.polyfit(TRIED, [each.chi_square for each in fits], 2)
    if curvature > 0:
        fits.append(lowered(float(np.clip(-slope / (2 * curvature), 0, TRIED[-1]))))
    return min(fits, key=lambda each: each.chi_square)
