"""A PSF that changes over the field."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import UNEVEN, correlation, drawn, paired, write_movie

from napari_blind_decon import InputError, deconvolve, load_report, localize
from napari_blind_decon.cli import main
from napari_blind_decon.describe import report_lines
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.preprocess.sample import take_sample
from napari_blind_decon.preprocess.survey import survey
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Optics, average_image, simulate
from napari_blind_decon.stack import ArrayStack

PLACES = [(y, x) for y in (12, 64, 115) for x in (20, 100, 180)]


def true_psf(y, x):
    return average_image(UNEVEN, np.array([[y, x]]), np.zeros(1))


@pytest.fixture(scope="module")
def local(uneven_result):
    return uneven_result


def test_the_local_psfs_are_the_true_ones(local, uneven):
    assert max(psf_error(local.psf_at(*place), true_psf(*place)) for place in PLACES) < 0.05
    assert psf_error(local.psf, true_psf(12, 20)) > 0.15
    assert psf_error(local.psf, uneven.psf) < 0.03
    for place in [*PLACES, (-50, 1e4)]:
        psf = local.psf_at(*place)
        assert (psf.dtype, psf.shape, psf.argmax(), psf.min()) == (np.float32, local.psf.shape, psf.size // 2, 0)
        assert psf.sum() == pytest.approx(1, abs=1e-5)
    with pytest.raises(InputError, match="no place"):
        local.psf_at(np.nan, 3)


def test_the_report_says_how_much_it_varies_and_doubts_nothing(local):
    cells = [true_psf(y, x) for y in np.linspace(16, 112, 4) for x in np.linspace(20, 180, 5)]
    expected = np.sqrt(np.mean([psf_error(cell, local.psf) ** 2 for cell in cells]))
    assert local.report.variation.field == pytest.approx(expected, rel=0.2)
    assert (local.report.variation.shape, local.report.verdict) == (0, "reliable")
    assert any("changes over the field" in line for line in report_lines(local.report))


def test_an_even_field_has_one_psf(result, tmp_path):
    wide = deconvolve(simulate(replace(UNEVEN, optics=Optics(coma=0.4), shape=(256, 256), frames=30), 0).movie)
    for even in (wide, result.aligned(0.3, -1, True)):
        np.testing.assert_array_equal(even.psf_at(5, 40), even.psf)
        assert even.report.variation.field == 0
    assert "psf_map.tif" not in [path.name for path in wide.save(tmp_path, psf_only=True)]


def test_frames_use_the_local_psf_and_have_no_seams(local, uneven):
    sharp, rigid = drawn(uneven.molecules, uneven.movie.shape), deconvolve(uneven.movie, psf=local.psf)
    corner = (slice(None), slice(0, 40), slice(0, 50))
    ours, theirs = (correlation(np.asarray(r.frames)[corner], sharp[corner]) for r in (local, rigid))
    assert ours > theirs + 0.01
    np.testing.assert_allclose(local.mean(), np.asarray(local.frames).mean(axis=0), atol=0.05)
    # The same spot, one pixel on, must come out nearly the same wherever it is.
    peaks = []
    for x in range(20, 180):
        frame = np.zeros(UNEVEN.shape, np.float32)
        frame[30, x] = 1
        peaks.append(local.frames.filter(frame)[25:36, x - 5 : x + 6])
    steps = np.linalg.norm(np.diff(peaks, axis=0), axis=(1, 2))
    assert steps.max() < 0.03 * np.linalg.norm(peaks[0] - peaks[80]) + 0.02 * np.linalg.norm(peaks[0])


@pytest.fixture(scope="module")
def table(uneven):
    return localize(uneven.movie, pixel_size=100).molecules


def test_molecules_in_the_corners_are_listed_once(uneven, table):
    def inner(y, x):
        return np.sum((np.minimum(y, UNEVEN.shape[0] - 1 - y) > 2) & (np.minimum(x, UNEVEN.shape[1] - 1 - x) > 2))

    assert paired(table, uneven.molecules)[2] > 0.9
    assert inner(table["y"], table["x"]) < 1.02 * inner(*uneven.molecules[:, 1:3].T)


def test_aberrated_molecules_outside_the_field_give_no_rows(uneven, table):
    assert len(table) < 1.01 * len(uneven.molecules)


def test_a_saved_map_is_applied_to_a_part_of_the_next_movie(local, next_uneven, tmp_path):
    names = [path.name for path in local.aligned(0.5, 0, True).save(tmp_path / "first", psf_only=True)]
    assert names == ["psf.tif", "psf_map.tif", "calibration.h5", "report.json"]
    saved, movie = tmp_path / "first" / "psf_map.tif", write_movie(tmp_path / "next.tif", next_uneven.movie)
    applied = deconvolve(movie, psf=saved, columns="40:")
    assert max(psf_error(applied.psf_at(y, x), local.psf_at(y, x)) for y, x in PLACES if x > 40) < 0.015
    assert (applied.report.verdict, applied.psf.min()) == ("reliable", 0)
    assert deconvolve(np.roll(next_uneven.movie, 100, axis=2), psf=saved).report.verdict == "doubtful"
    arguments = ["run", str(movie), "-o", str(tmp_path / "next"), "--psf", str(saved), "--psf-only", "--figure"]
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    assert "psf_map.tif" in load_report(tmp_path / "next" / "report.json").files


def test_a_map_that_cannot_hold_is_refused(local, uneven, tmp_path):
    local.save(tmp_path, psf_only=True)
    with pytest.raises(InputError, match="same part of the same camera"):
        deconvolve(uneven.movie, psf=tmp_path / "psf_map.tif", pixel_size=65)
    with tifffile.TiffFile(tmp_path / "psf_map.tif") as tiff:
        images, labels = tiff.asarray(), tiff.imagej_metadata["Labels"]
    tifffile.imwrite(tmp_path / "cut.tif", images[1:], imagej=True, metadata={"axes": "ZYX", "Labels": labels[1:]})
    with pytest.raises(InputError, match="lost slices"):
        deconvolve(uneven.movie, psf=tmp_path / "cut.tif")


def test_the_sample_of_a_large_sensor_is_bounded_and_covers_it():
    tile = simulate(replace(UNEVEN, optics=Optics(), shape=(64, 64), frames=48), 0).movie
    movie = ArrayStack(np.tile(tile, (1, 16, 16)))
    sample = take_sample(movie, survey(movie, Progress()), 2_800_000, Progress())
    assert sum(clip.frames.size for clip in sample.clips) < 3_200_000
    corners = np.array([[span.start for span in clip.window] for clip in sample.clips])
    assert np.histogram2d(*corners.T, 3, [(0, 1024)] * 2)[0].min() >= 1


def test_a_curved_field_is_not_lost_in_the_shapes_of_a_thick_specimen():
    setup = replace(UNEVEN, optics=Optics(astigmatism=0.6, field_curvature=1.0), depth_nm=120, frames=40)
    truth = simulate(setup, 0)
    result = deconvolve(truth.movie)
    for place in ((15, 20), (64, 100)):
        expected = average_image(setup, np.tile(place, (9, 1)), np.quantile(truth.z_nm, np.r_[0.1:1:0.1]))
        assert psf_error(result.psf_at(*place), expected) < min(0.09, 0.6 * psf_error(result.psf, expected))
    assert result.report.variation.shape > 0.04
