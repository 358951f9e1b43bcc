"""The sharp average's stated resolution, and the advice on crowded movies, against lines whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL
from scipy import ndimage

import napari_blind_decon as nbd
from benchmarks.lines import BASE, BRIGHT, FAINT, TIMES, Across
from napari_blind_decon.describe import sharp_lines
from napari_blind_decon.findings import find
from napari_blind_decon.report import SharpSummary
from napari_blind_decon.simulate import simulate
from napari_blind_decon.solvers.ring_correlation import resolved_period

TWO_LINES = replace(BASE, frames=100, shape=(32, 24), lines=(FAINT, BRIGHT))


def sharp_of(setup, psf=None, **settings):
    truth = simulate(setup, 0)
    psf = truth.psf if psf is None else psf
    return nbd.deconvolve(truth.movie, psf=psf, refit=False, pixel_size=100, **{"sharpen": 3} | settings).sharp


def line_width(sharp):
    return Across.of(sharp.mean(), TWO_LINES.shape).width_nm()


@pytest.mark.parametrize(("density", "photons"), [(0.5, 2000), (3, 2000), (12, 2000), (3, 400)])
def test_a_point_is_stated_about_as_wide_as_a_thin_line_comes_out(density, photons):
    sharp = sharp_of(replace(TWO_LINES, density=density, photons=photons), sharp_steps=20)
    assert 0.85 < sharp.summary().point_width_nm / line_width(sharp) < 1.5


def test_a_blur_that_both_halves_share_counts_and_more_steps_lower_it():
    few, many = (sharp_of(replace(TWO_LINES, density=3), sharp_steps=steps) for steps in (5, 60))
    summary = few.summary()
    assert summary.frc_nm < 0.8 * line_width(few) < summary.resolution_nm == summary.point_width_nm
    assert not summary.limited_by_grid
    assert f"(a point's width): {summary.resolution_nm:.0f} nm" in sharp_lines(summary)[1]
    assert line_width(many) < 0.6 * line_width(few)
    assert many.summary().point_width_nm < many.summary().frc_nm == many.summary().resolution_nm
    assert sharp_lines(many.summary())[1].startswith("Resolution (FRC)")


def test_molecules_that_are_wider_than_the_psf_count():
    narrow = np.exp(-0.5 * (np.hypot(*np.indices((15, 15)) - 7) / 0.85) ** 2)
    sharp = sharp_of(replace(TWO_LINES, density=2), narrow, sharp_steps=20)
    assert line_width(sharp) > 100
    assert sharp.summary().point_width_nm == pytest.approx(line_width(sharp), rel=0.2)


def test_a_bright_structure_under_a_flickering_laser_is_not_taken_for_a_wide_point():
    calm, troubled = (
        sharp_of(replace(SMALL, density=2, frames=60, **nuisances), sharp_steps=20).summary().point_width_nm
        for nuisances in ({}, {"structure": 300, "flicker": 0.1, "bleaching": 1})
    )
    assert troubled == pytest.approx(calm, rel=0.25)


@pytest.mark.parametrize(("frames", "factor"), [(2, 3), (30, 2), (30, 8)])
def test_short_movies_and_other_grids_give_a_like_width(frames, factor):
    sharp = sharp_of(replace(SMALL, density=2, frames=frames), sharpen=factor, sharp_steps=20)
    assert 55 < sharp.summary().point_width_nm < 110


def test_in_a_crowd_the_table_has_the_finer_detail_and_sharpen_the_true_brightness():
    """This is what the advice says, and the two stated resolutions must be in that order too."""
    truth = simulate(replace(BASE, density=8, frames=80), 0)
    found = nbd.localize(truth.movie, psf=truth.psf, refit=False, pixel_size=100, correct_drift=False)
    sharp = found.sharpened(3, correct_drift=False).sharp
    table, average = (Across.of(image, BASE.shape) for image in (found.reconstruction, sharp.mean()))
    assert "true brightness" in find(found.report.reasons_on("table"), "crowding").words.remedy
    assert table.brightness() < 0.5 * TIMES
    assert average.brightness() == pytest.approx(TIMES, rel=0.15)
    assert table.finest_pair_nm() < average.finest_pair_nm() < 2.2 * sharp.summary().resolution_nm
    assert table.width_nm() < 0.7 * average.width_nm()
    assert found.report.molecules.resolution_nm < 0.8 * sharp.summary().resolution_nm


def test_halves_that_share_only_finer_detail_still_have_a_resolution():
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.standard_normal((64, 64)), 2, mode="wrap")
    coarse = 3 * np.cos(2 * np.pi * np.arange(64) / 64) * smooth.std()
    halves = smooth + 0.3 * smooth.std() * rng.standard_normal((2, 64, 64))
    expected = resolved_period([halves], 64)
    assert 3 < expected < 8
    assert resolved_period([(halves[0] + coarse, halves[1] - coarse)], 64) == pytest.approx(expected, rel=0.15)


def test_a_summary_that_was_saved_without_a_points_width_is_named_for_what_it_is():
    saved = {"factor": 3, "steps": 20, "frames": 99, "resolution_px": 0.667, "resolution_nm": 66.7}
    summary = SharpSummary(**saved, limited_by_grid=True, error=0.05, correlation=0.99)
    assert sharp_lines(summary)[1] == "Resolution (FRC): 67 nm, the limit of this grid"


def test_a_few_silent_rings_do_not_end_the_agreement_of_halves():
    rng, frequency = np.random.default_rng(0), np.hypot(np.fft.fftfreq(256)[:, None], np.fft.rfftfreq(256))
    band = 0.75 * (frequency < 0.25) * (np.abs(frequency - 0.08) > 0.02)
    specimen = np.fft.irfft2(band * np.fft.rfft2(rng.standard_normal((256, 256))))
    assert resolved_period([specimen + rng.standard_normal((2, 256, 256))], 256) == pytest.approx(4, rel=0.05)
