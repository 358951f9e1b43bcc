"""Saved results that are taken up on their movie stay as they were saved, however unusual the run was."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import OPTICS, SMALL, noise_movie

import napari_blind_decon as nbd
from napari_blind_decon.io.reading.results import SavedResults
from napari_blind_decon.model.images.supplied import gaussian_psf
from napari_blind_decon.pipeline.reopen import resumed
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.views import Views, film, side_by_side

FILES = Path(__file__).parent


def taken_up(folder, movie):
    """Return the results with their movie and their table, as the dock holds them."""
    result = resumed(folder / "report.json", SavedResults.at(folder / "report.json"), movie, Progress())
    return result.with_table_of(nbd.load_molecules(folder), Progress())


def datasets(path):
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def assert_saved_alike(found, movie, folder):
    first = found.save(folder / "first")
    again = taken_up(folder / "first", movie)
    assert [path.name for path in again.save(folder / "again")] == [path.name for path in first]
    np.testing.assert_equal(*(datasets(folder / name / "calibration.h5") for name in ("first", "again")))
    assert again.report == found.report
    np.testing.assert_allclose(again.frames[3], found.frames[3], atol=0.02 * found.frames[3].max())


@pytest.mark.parametrize("views", ["channels", "left-right"])
@pytest.mark.parametrize("dark", [0, 1])
def test_a_dark_view_stays_left_out(truth, tmp_path, views, dark):
    both = [truth.movie[:80], truth.movie[:80]]
    both[dark] = 100 + noise_movie(both[0].shape)
    movie = np.stack(both, 1) if views == "channels" else np.concatenate(both, 2)
    halves = {} if views == "channels" else {"second_part": (53, 106)}
    assert_saved_alike(nbd.localize(movie, views=views, pixel_size=100, **halves), movie, tmp_path)


def test_two_views_keep_their_map_and_their_errors(tmp_path):
    frames = film(Views(replace(SMALL, photons=5000), Optics(wavelength_nm=720), (0.3, 0.7), bend=0.5))[0]
    movie = side_by_side(frames, 2, gap=4)
    assert_saved_alike(nbd.localize(movie, views="left-right", pixel_size=100), movie, tmp_path)


def test_a_wrong_psf_keeps_its_sensor_and_its_doubt_even_without_the_calibration(truth, tmp_path):
    found = nbd.localize(truth.movie, psf=gaussian_psf(4.5), pixel_size=100)
    assert_saved_alike(found, truth.movie, tmp_path)
    (tmp_path / "first/calibration.h5").unlink()
    assert taken_up(tmp_path / "first", truth.movie).report.verdicts.psf == found.report.verdicts.psf == "doubtful"


def test_only_the_file_that_is_used_must_be_sound(result, truth, tmp_path):
    for name in ("psf.tif", "calibration.h5"):
        result.save(tmp_path / name, psf_only=True)
        (tmp_path / name / name).write_bytes(b"damaged")
    assert nbd.deconvolve(truth.movie[:40], psf=tmp_path / "psf.tif", pixel_size=100).report.verdict == "reliable"
    assert result.aligned(align_to=tmp_path / "calibration.h5").report.settings.shift_x == 0
    with pytest.raises(nbd.InputError, match="can't be read as a calibration"):
        nbd.deconvolve(truth.movie, psf=tmp_path / "calibration.h5")


def test_opened_results_from_before_calibrations_give_their_3d_psf(deep):
    assert nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=nbd.load_molecules(FILES / "format_3")).psf_3d


def test_an_earlier_formats_beads_and_doubts_keep_their_words(deep, tmp_path):
    folder = shutil.copytree(FILES / "format_4", tmp_path / "earlier")
    beads = "2 source(s) that never blink were taken for beads, and left out of the table."
    changes = {"notices": [beads], "verdict": "doubtful", "reasons": ["The lens was loose."]}
    (folder / "report.json").write_text(json.dumps(json.loads((folder / "report.json").read_text()) | changes))
    assert beads in nbd.load_molecules(folder).report.notices
    grounds = nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=folder).report.grounds
    assert {ground.about for ground in grounds if "The lens was loose." in ground.text} == {"psf", "z"}


def test_a_restored_pictures_doubts_do_not_pass_to_a_movie(result, truth, tmp_path):
    restored = nbd.restore(truth.movie[:30].mean(axis=0), result)
    restored.save(tmp_path)
    applied = nbd.deconvolve(truth.movie, psf=tmp_path / "restored_psf.tif")
    assert (restored.report.verdict, applied.report.verdict) == ("doubtful", "reliable")


def test_a_movie_of_noise_has_no_z_whatever_psf_it_is_given(truth):
    for given in ({"psf": FILES / "format_4"}, {"psf": truth.psf, "fit_z": True, **OPTICS}):
        report = nbd.deconvolve(noise_movie(), pixel_size=100, **given).report
        assert (report.verdicts.z, report.depth) == ("doubtful", None)
