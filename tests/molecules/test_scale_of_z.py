"""The scale of z, and the aberrations deep in a specimen."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import DEEP, OPTICS, paired, reasons
from scipy import signal

import napari_blind_decon as nbd
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.pupil import DEPTH, PARAMETERS, Pupil, states_of
from napari_blind_decon.simulate import simulate

OIL_ON_WATER = Microscope(1.45, 680, 1.518, 1.335, 100)


def scale_of(found, truth):
    rows, molecules, _ = paired(found.molecules, truth.molecules)
    return abs(np.polyfit(truth.z_nm[molecules], found.molecules["z"][rows], 1)[0])


def codes(report):
    return {ground.code for ground in report.grounds if ground.about == "z"}


def pupil_at(depth_um, astigmatism=0.7, samples=Pupil.samples):
    values = np.zeros(PARAMETERS)
    values[[1, DEPTH]] = astigmatism, depth_um
    return Pupil(OIL_ON_WATER, values, samples=samples)


@cache
def in_oil_taken_for(index):
    truth = simulate(replace(DEEP, optics=replace(DEEP.optics, sample_index=1.518)), 0)
    found = nbd.localize(truth.movie, pixel_size=100, fit_z=True, **OPTICS | {"sample_index": index})
    return found.report, abs(scale_of(found, truth) - 1)


@pytest.mark.parametrize(("index", "verdict"), [(1.518, "reliable"), (1.33, "doubtful")])
def test_the_right_index_gives_a_reliable_scale_and_a_wrong_one_is_told(index, verdict):
    report, error = in_oil_taken_for(index)
    assert (report.verdicts.z, error > 0.08) == (verdict, verdict == "doubtful")
    assert verdict == "doubtful" or error < 3 * report.depth.scale_error


def test_a_reliable_scale_says_how_much_it_rests_on_the_index():
    """Spots look alike for all indices that are well above the NA, so a wrong one of those can't be told."""
    report, error = in_oil_taken_for(1.38)
    stated = int(re.search(r"an error of 0.05 adds (\d+)%", reasons(report, "z")[0])[1]) / 100
    assert stated * (1.518 - 1.38) / 0.05 == pytest.approx(error, rel=0.3)


def test_an_na_that_is_5_percent_low_is_told(found_with_a_low_na, deep):
    found = found_with_a_low_na
    wrong = scale_of(found, deep) - 1
    assert (wrong > 0.08, found.report.verdicts.z, "optics" in codes(found.report)) == (True, "doubtful", True)
    assert found.report.depth.scale_error == pytest.approx(wrong, rel=0.5)
    assert (found.report.verdicts.psf, found.report.verdicts.table) == ("reliable", "reliable")


def test_an_aperture_under_the_stated_na_gives_z_its_scale_and_is_told():
    truth = simulate(replace(DEEP, frames=120, optics=replace(DEEP.optics, sample_index=1.518)), 0)
    found = nbd.localize(truth.movie, pixel_size=100, fit_z=True, **OPTICS | {"na": 1.35})
    assert scale_of(found, truth) == pytest.approx(1, abs=0.05)
    assert found.report.evidence["depth_band"] == pytest.approx(1.2 / 1.35, abs=0.025)
    assert (found.report.verdicts.z, "optics" in codes(found.report)) == ("doubtful", True)


def test_another_days_3d_psf_is_blamed_and_not_the_movie(found_in_3d, tmp_path):
    found_in_3d.save(tmp_path)
    later = simulate(replace(DEEP, optics=replace(DEEP.optics, astigmatism=0.9), frames=100), 5)
    found = nbd.localize(later.movie, pixel_size=100, psf=tmp_path / "psf_3d.tif")
    assert (scale_of(found, later) > 1.08, found.report.verdicts.z) == (True, "doubtful")
    assert "supplied" in codes(found.report)


@pytest.mark.parametrize("depth_um", [0.6, 3, 5])
def test_the_pupil_is_sampled_finely_enough_at_any_depth(depth_um):
    states = states_of(np.array([-300.0, 0, 300]))
    ours, fine = (pupil_at(depth_um, samples=samples).images(states, 21) for samples in (Pupil.samples, 200))
    assert max(map(psf_error, ours, fine)) < 0.02


def test_the_strehl_ratio_counts_what_the_depth_costs():
    flawless, deep = (pupil_at(depth, astigmatism=0).strehl() for depth in (0, 3))
    assert (flawless > 0.97, deep < 0.85, pupil_at(3).strehl() < 0.6) == (True, True, True)


def test_depth_is_not_taken_for_spherical_aberration():
    rng, z_nm = np.random.default_rng(0), np.linspace(-400, 400, 33)
    images, light = pupil_at(3, samples=96).images(states_of(z_nm), 31), np.full((160, 56, 56), 30.0)
    for frame in light:
        for image, (y, x) in zip(images[rng.integers(len(z_nm), size=8)], rng.integers(112, size=(8, 2)), strict=True):
            place = np.zeros((56, 56))
            place[y // 2, x // 2] = 5000
            frame += signal.fftconvolve(place, np.roll(image, (y % 2, x % 2), (0, 1))[::2, ::2], "same")
    optics = {"na": 1.45, "wavelength": 680, "immersion_index": 1.518, "sample_index": 1.335}
    report = nbd.deconvolve(100 + 2 * rng.poisson(light.clip(0)), pixel_size=100, fit_z=True, **optics).report
    assert abs(report.aberrations["11"]) < 2.5 * report.depth.aberration_errors["11"] < 0.6
    assert (report.depth.focus_height_nm > 1500, report.depth.strehl < 0.7) == (True, True)
    assert "collar" not in " ".join(report.depth.findings)
