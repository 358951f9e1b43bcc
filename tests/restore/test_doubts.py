"""What can't be restored is refused with a remedy, and what shouldn't be believed says why."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import with_pupil
from scipy import ndimage

from napari_blind_decon import InputError, restore
from napari_blind_decon.model.given import GivenPsf
from napari_blind_decon.simulate.still import bead_stack, still

KNOWN = {"pixel_size": 100, "wavelength": 670}


def codes(done):
    assert done.report.verdict == "doubtful"
    return [ground.code for ground in done.report.grounds]


@pytest.mark.parametrize(
    ("changes", "step", "cause"),
    [({"aperture": 1.1}, 150, "other optics"), ({"coma": -0.5}, 150, "other aberrations"), ({}, 90, "other optics")],
)
def test_a_psf_that_does_not_explain_the_stack(stack, changes, step, cause):
    setup, counts, _ = stack
    assert codes(restore(counts, with_pupil(setup.optics, **changes), z_step=step, **KNOWN)) == [cause, "misfit"]


def test_a_confocal_stack(stack):
    setup = stack[0]
    squared = bead_stack(setup, np.arange(-8, 9)) ** 2
    counts = still(setup, psf=squared)[0]
    assert codes(restore(counts, with_pupil(setup.optics), z_step=150, **KNOWN)) == ["sectioned"]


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


def test_a_z_step_in_micrometres_is_refused(stack):
    setup, counts, _ = stack
    for psf in (None, with_pupil(setup.optics), supplied_bead(setup)):
        with pytest.raises(InputError, match=r"1,001 planes.*'1 um'"):
            restore(counts, psf, z_step=1, na=1.4, **KNOWN)


def supplied_bead(setup):
    return GivenPsf(stack=bead_stack(replace(setup, radius=12), np.arange(-5, 6)), pixel_size_nm=100, z_step_nm=150)


@pytest.mark.parametrize(
    ("shape", "words"), [((1, 100_000, 100_000), "limit is 16,384 px"), ((10**6, 4000, 4000), "voxels, and the limit")]
)
def test_a_huge_picture_is_refused_unread(shape, words):
    with pytest.raises(InputError, match=words):
        restore(np.broadcast_to(np.uint16(7), shape), axes="TYX", na=1.4, **KNOWN)


@pytest.mark.parametrize(("factor", "dtype"), [(1e34, np.float32), (-1e34, np.float32), (1e300, float), (1e-30, float)])
def test_values_that_float32_cannot_square_are_refused(picture, factor, dtype):
    setup, counts, _ = picture
    with pytest.raises(InputError, match="the limit is 1e"):
        restore((counts * factor).astype(dtype), bead_stack(setup, np.zeros(1))[0])


@pytest.mark.parametrize("factor", [1e8, 1e-12])
def test_values_just_within_the_limits_give_the_same_picture(picture, factor):
    setup, counts, _ = picture
    psf, part = bead_stack(setup, np.zeros(1))[0], counts[:64, :64]
    usual = restore(part, psf).image
    np.testing.assert_allclose(restore(part * factor, psf).image / factor, usual, atol=0.02 * usual.max())


def test_oblong_pixels_are_refused(picture, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", picture[1], imagej=True, resolution=(10, 5), metadata={"unit": "um"})
    with pytest.raises(InputError, match=r"2 times as high.*Bin them"):
        restore(tmp_path / "a.tif", na=1.4, wavelength=670)
