"""What can't be restored is refused with a remedy, and what shouldn't be believed says why."""

import numpy as np
import pytest
from helpers import with_pupil
from scipy import ndimage

from napari_blind_decon import InputError, restore
from napari_blind_decon.simulate.still import bead_stack, still


def codes(done):
    assert done.report.verdict == "doubtful"
    return [ground.code for ground in done.report.grounds]


@pytest.mark.parametrize(("changes", "step"), [({"aperture": 1.1}, 150), ({"coma": -0.5}, 150), ({}, 90)])
def test_a_psf_that_does_not_explain_the_stack(stack, changes, step):
    setup, counts, _ = stack
    assert codes(restore(counts, with_pupil(setup.optics, **changes), z_step=step)) == ["misfit"]


def test_a_confocal_stack(stack):
    setup = stack[0]
    squared = bead_stack(setup, np.arange(-8, 9)) ** 2
    assert codes(restore(still(setup, psf=squared)[0], with_pupil(setup.optics), z_step=150)) == ["sectioned"]


def test_a_coarse_step(stack):
    setup, counts, _ = stack
    assert "coarse" in codes(restore(counts[::3], with_pupil(setup.optics), z_step=450))


def test_a_processed_picture(picture):
    setup, counts, _ = picture
    psf = bead_stack(setup, np.zeros(1))[0]
    for processed in (ndimage.gaussian_filter(counts * 1.0, 0.7), np.maximum(counts - np.median(counts), 0)):
        assert codes(restore(processed, psf)) == ["processed"]


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((9, 40, 40), {"z_step": 150}, "--fit-z"),
        ((9, 40, 40), {}, "z-stack or a time series"),
        ((9, 40, 40), {"axes": "ZYX"}, "z step"),
        ((2, 9, 40, 40), {}, "Name its 4 axes"),
        ((40, 40, 3), {"axes": "TYX"}, "RGB"),
        ((40, 40), {"psf": None}, "--na and --wavelength"),
    ],
)
def test_refusals_name_the_remedy(result, shape, options, words):
    with pytest.raises(InputError, match=words):
        restore(np.random.default_rng(0).poisson(50, shape), **{"psf": result} | options)


def test_a_blank_picture(result):
    with pytest.raises(InputError, match="blank"):
        restore(np.full((40, 40), 7), result)
