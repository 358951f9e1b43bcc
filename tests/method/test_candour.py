"""What is wrong is put right or is told, and each estimate follows the truth."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DEEP, OPTICS, SMALL, codes, paired
from scipy import ndimage

import napari_blind_decon as nbd
from napari_blind_decon.describe import headline, psf_line
from napari_blind_decon.model.haze import Haze
from napari_blind_decon.model.images.measures import half_maximum, psf_error
from napari_blind_decon.model.images.supplied import gaussian_psf
from napari_blind_decon.preprocess.clipping import Clipping
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Optics, simulate
from napari_blind_decon.stack import as_stack


def shares(found, truth):
    """Of false rows and of missed molecules, away from the edge."""
    rows, molecules, _ = paired(found.molecules, truth.molecules, 2.5)
    places = np.column_stack([found.molecules["y"], found.molecules["x"]]), truth.molecules[:, 1:3]
    inside = [np.all((each > 4) & (each < np.subtract(truth.movie.shape[1:], 5)), axis=1) for each in places]
    return [1 - mask[own].sum() / mask.sum() for mask, own in zip(inside, (rows, molecules), strict=True)]


def test_each_result_is_judged_apart_and_the_verdict_is_the_worst(truth, result):
    assert dict(result.report.verdicts) == {"psf": "reliable", "table": None, "z": None}
    report = nbd.localize(truth.movie, pixel_size=100, fit_z=True, na=1.4, wavelength=670, sample_index=1.518).report
    assert dict(report.verdicts) == {"psf": "reliable", "table": "reliable", "z": "doubtful"}
    assert (report.verdict, report.reasons) == ("doubtful", tuple(ground.text for ground in report.grounds))
    assert headline(report) == "doubtful (PSF reliable, table reliable, z doubtful)"


@pytest.mark.parametrize("fwhm", [3.5, 4.7, 6])
def test_a_z_stack_vouches_for_no_psf(fwhm):
    dye = np.random.default_rng(0).random((30, 60, 60)) < 0.002
    stack = np.random.default_rng(1).poisson(50 + 1e5 * ndimage.gaussian_filter(dye * 1.0, (2.5, 2, 2)))
    report = nbd.deconvolve(stack, psf=gaussian_psf(fwhm)).report
    assert (report.verdict, codes(report, "psf")) == ("doubtful", {"stays lit"})


def test_a_z_stack_fails_as_one():
    dye = np.random.default_rng(0).random((40, 80, 80)) < 0.002
    stack = np.random.default_rng(1).poisson(50 + 1e5 * ndimage.gaussian_filter(dye * 1.0, (2.5, 2, 2)))
    report = nbd.deconvolve(stack).report
    assert (report.verdict, "z-stack" in " ".join(report.reasons)) == ("failed", True)


def test_an_empty_table_is_doubtful_and_the_threshold_is_named(truth, saved_psf):
    report = nbd.localize(truth.movie, psf=saved_psf, pixel_size=100, threshold=1000).report
    assert (report.molecules.count, report.molecules.missed_share) == (0, 1)
    assert (report.verdicts.psf, report.verdicts.table, "threshold" in report.reasons[-1]) == (
        "reliable",
        "doubtful",
        True,
    )


def test_a_dense_table_is_incomplete_but_true():
    truth = simulate(replace(SMALL, density=7, frames=40, filaments=False), 0)
    found = nbd.localize(truth.movie, psf=truth.psf, pixel_size=100, excess_noise=1)
    false, missed = shares(found, truth)
    assert (false < 0.03, found.report.verdicts.table, "crowding" in codes(found.report, "table")) == (
        True,
        "reliable",
        True,
    )
    assert missed / 1.5 < found.report.molecules.missed_share < 2 * missed


@pytest.mark.parametrize(("structure", "frames"), [(100, 24), (200, 16)])
def test_a_short_movies_still_light_gives_no_rows(structure, frames):
    truth = simulate(replace(SMALL, optics=Optics(coma=0.35), structure=structure, frames=frames, density=0.3), 0)
    found = nbd.localize(truth.movie, pixel_size=100)
    assert np.less(shares(found, truth), (0.03, 0.2)).all()
    assert not codes(found.report, "psf") & {"lobes", "crowding"}


def test_a_movie_too_short_to_show_what_blinks_vouches_for_no_table():
    truth = simulate(replace(SMALL, shape=(96, 96), structure=140, photons=600, frames=4, density=2), 0)
    found = nbd.localize(truth.movie, pixel_size=100, psf=truth.psf)
    assert shares(found, truth)[0] > 0.05
    assert (found.report.verdicts.table, "short" in codes(found.report, "table")) == ("doubtful", True)


def test_false_rows_are_counted_and_put_down_to_their_cause():
    hazy = {"haze": 2, "haze_from_nm": 400, "depth_nm": 300, "photons": 7000, "background": 8}
    truth = simulate(replace(SMALL, optics=Optics(coma=0.35), **hazy), 0)
    found = nbd.localize(truth.movie, pixel_size=100)
    assert shares(found, truth)[0] > 0.1
    assert (found.report.verdicts.table, "haze" in codes(found.report, "table")) == ("doubtful", True)
    assert not codes(found.report, "psf") & {"lobes", "crowding"}


def test_near_haze_that_widens_the_psf_is_named():
    truth = simulate(replace(SMALL, optics=Optics(), haze=5, haze_from_nm=300, photons=7000, density=0.2), 0)
    result = nbd.deconvolve(truth.movie)
    assert psf_error(result.psf, truth.psf) > 0.1
    assert (result.report.verdict, "haze" in codes(result.report, "psf")) == ("doubtful", True)


@pytest.mark.parametrize(
    ("given", "code"),
    [({"gain": 0.5}, "gain"), ({"gain": 9}, "gain"), ({"offset": 500}, "offset"), ({"offset": -100}, "offset"),
     ({"gain": "0,5 e-/ADU", "offset": 100, "excess_noise": 1}, None)],
)  # fmt: skip
def test_the_cameras_values_are_checked_against_the_movie(truth, given, code):
    found = nbd.localize(truth.movie[:60], psf=truth.psf, pixel_size=100, **given)
    assert codes(found.report, "table") - {"false"} == ({code} if code else set())
    assert found.report.verdicts.table == ("doubtful" if code else "reliable")
    if code is None:
        assert np.median(found.molecules["photons"]) == pytest.approx(np.median(truth.molecules[:, 3]), rel=0.1)


def test_an_emccd_that_is_said_to_be_none_is_told():
    truth = simulate(replace(SMALL, emccd=True, gain=20, shape=(64, 64), frames=250, read_noise=0.3), 0)
    assert "excess noise" in codes(nbd.localize(truth.movie, pixel_size=100, excess_noise=1).report, "table")


@pytest.mark.parametrize("text", ["0 e/count", "fast", "2 photons", "-3 e/DN"])
def test_a_gain_that_is_none_is_refused(text):
    with pytest.raises(nbd.InputError, match="gain"):
        nbd.Settings(gain=text)


@pytest.mark.parametrize("axis", [0, None])
def test_a_movie_that_was_clipped_at_its_median(truth, axis):
    clipped = np.maximum(truth.movie - np.median(truth.movie, axis=axis), 0).astype(np.uint16)
    found = nbd.localize(clipped, pixel_size=100)
    assert psf_error(found.psf, truth.psf) < min(0.04, 2 * found.report.estimated_error)
    assert paired(found.molecules, truth.molecules)[2] > 0.88
    assert ("cut off at 0" in found.report.notices[0], "gain" in codes(found.report, "table")) == (True, True)
    given = nbd.localize(clipped, pixel_size=100, gain=2)
    assert np.median(given.molecules["photons"]) == pytest.approx(np.median(truth.molecules[:, 3]), rel=0.15)


@pytest.mark.parametrize("light", [0.05, 0.7, 3, 6])
@pytest.mark.parametrize("gain", [1, 4])
def test_counted_photons_are_not_taken_for_clipping(light, gain):
    truth = simulate(replace(SMALL, background=light, read_noise=0, offset=0, gain=gain, frames=10), 0)
    assert Clipping.of(as_stack(truth.movie), Progress()) is None


def test_the_widths_error_bar_covers_the_truth(truth, result):
    for found in (result, nbd.deconvolve(truth.movie[:20])):
        measures = found.report.psf
        errors = np.divide((measures.fwhm_y_px, measures.fwhm_x_px), half_maximum(truth.psf)[:2]) - 1
        assert np.abs(errors).max() < 2 * measures.fwhm_error < 0.1
    assert "±" in psf_line(result.report.psf)


def test_a_steady_focus_gets_a_level_course_and_no_notice(result, found_in_3d):
    for report in (result.report, found_in_3d.report):
        _, widths, errors, _ = np.array(report.over_time, float).T
        assert np.all(np.abs(widths - widths.mean()) < 4 * errors)
        assert "focus" not in " ".join(report.notices)


def test_a_creeping_focus_is_measured():
    truth = simulate(replace(DEEP, depth_nm=150, creep_nm=400, frames=300), 0)
    report = nbd.deconvolve(truth.movie, pixel_size=100, fit_z=True, **OPTICS).report
    frames, _, _, focus = np.transpose(report.over_time)
    assert abs(np.polyfit(frames, focus, 1)[0]) * 300 == pytest.approx(400, rel=0.15)
    assert "the focus moved by" in " ".join(report.notices)


def test_the_frames_of_a_knock_to_the_focus_are_named(truth):
    later = simulate(replace(SMALL, optics=replace(SMALL.optics, defocus=0.7)), 5).movie
    report = nbd.deconvolve(np.concatenate([truth.movie, later]), frames="10:").report
    (notice,) = (notice for notice in report.notices if "focus" in notice)
    first, last = (int(word.strip(",")) for word in notice.split()[2:5:2])
    assert 80 < first < len(truth.movie) < last < 180


def test_haze_is_measured_under_the_narrowest_spot():
    assert not Haze.measured(np.random.default_rng(0).standard_normal((8, 32, 32)), 0.2)
