"""A result is no surer than what it rests on: a saved calibration, or a value that was guessed."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from helpers import DEEP, OPTICS, SMALL, causes, codes, paired, reasons
from scipy import ndimage

import napari_blind_decon as nbd
from napari_blind_decon.deconvolution.restore.suiting import suited_psf
from napari_blind_decon.io.reading.psf import load_psf
from napari_blind_decon.simulate import simulate


def share_of_photons(found, truth):
    rows, molecules, _ = paired(found.molecules, truth.molecules)
    return np.median(found.molecules["photons"][rows] / truth.molecules[molecules, 3])


@pytest.fixture(scope="module")
def with_a_low_na(found_with_a_low_na, tmp_path_factory):
    found_with_a_low_na.save(folder := tmp_path_factory.mktemp("low_na"))
    return found_with_a_low_na.report, folder


@pytest.mark.parametrize("name", ["", "psf_3d.tif"])
def test_a_doubtful_z_stays_doubtful_on_the_next_movie(with_a_low_na, name):
    first, folder = with_a_low_na
    report = nbd.deconvolve(simulate(replace(DEEP, frames=100), 8).movie, pixel_size=100, psf=folder / name).report
    assert (first.verdicts.z, report.verdicts.z, "calibration" in codes(report, "z")) == ("doubtful", "doubtful", True)
    assert report.depth.scale_error >= first.depth.scale_error
    assert report.estimated_error >= first.estimated_error


def test_a_calibration_carries_its_doubt_alone_and_hands_it_on(with_a_low_na, deep, tmp_path):
    alone = shutil.copy(with_a_low_na[1] / "calibration.h5", tmp_path)
    nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=alone).save(tmp_path / "second", psf_only=True)
    report = nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=tmp_path / "second").report
    assert " ".join(reasons(report, "z")).count("was doubtful when it was made") == 1


def test_a_stack_that_is_restored_with_it_is_doubtful_too(with_a_low_na, tmp_path):
    known = load_psf(shutil.copy(with_a_low_na[1] / "calibration.h5", tmp_path))
    settings = nbd.Settings(pixel_size=100, wavelength=670, z_step=150)
    assert ["psf" in causes(suited_psf(known, settings, (planes, 40, 40)).findings) for planes in (1, 9)] == [
        False,
        True,
    ]


def test_an_earlier_calibration_has_the_verdict_of_its_report_or_else_a_doubt(with_a_low_na, deep, tmp_path):
    folder = Path(shutil.copytree(with_a_low_na[1], tmp_path / "earlier"))
    with h5py.File(folder / "calibration.h5", "r+") as file:
        del file["standing"]
    for words in ("was doubtful when it was made", "from an earlier release"):
        report = nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=folder / "calibration.h5").report
        assert (report.verdicts.z, words in " ".join(reasons(report, "z"))) == ("doubtful", True)
        (folder / "report.json").unlink(missing_ok=True)


def test_z_is_doubtful_where_the_specimens_index_was_guessed(deep):
    report = nbd.deconvolve(deep.movie[:80], pixel_size=100, fit_z=True, **OPTICS | {"sample_index": None}).report
    assert (report.verdicts.z, "index guessed" in codes(report, "z")) == ("doubtful", True)


def test_a_mask_that_the_molecules_do_not_show_is_left_out(deep, tmp_path):
    line = (np.arange(64) + 0.5) / 32 - 1
    vortices = np.prod([line + 1j * line[:, None] - 0.3 * k for k in range(-2, 3)], axis=0)
    tifffile.imwrite(tmp_path / "mask.tif", np.angle(vortices).astype(np.float32))
    found = nbd.localize(deep.movie[:80], pixel_size=100, fit_z=True, mask=tmp_path / "mask.tif", **OPTICS)
    rows, molecules, _ = paired(found.molecules, deep.molecules)
    assert abs(np.polyfit(deep.z_nm[molecules], found.molecules["z"][rows], 1)[0]) == pytest.approx(1, abs=0.08)
    assert "mask was not used" in " ".join(found.report.notices)


def test_an_emccd_whose_skew_is_hidden_is_asked_for():
    setup = replace(SMALL, emccd=True, gain=6, read_noise=0.25, background=1000, photons=10_000, frames=80)
    truth = simulate(setup, 0)
    guessed, told = (nbd.localize(truth.movie, pixel_size=100, excess_noise=excess) for excess in (None, 2))
    assert (guessed.report.verdicts.table, "kind of camera" in codes(guessed.report, "table")) == ("doubtful", True)
    assert (told.report.verdicts.table, share_of_photons(told, truth)) == ("reliable", pytest.approx(1, abs=0.2))


@pytest.mark.parametrize(
    "setup",
    [
        replace(SMALL, emccd=True, gain=20, background=0.1, frames=60),
        replace(SMALL, density=1.0, photons=8700, background=6, frames=60, depth_nm=280),
    ],
    ids=["an EMCCD's read noise", "unfitted light"],
)
def test_a_skew_that_is_not_the_cameras_own_names_no_camera(setup):
    report = nbd.localize(simulate(setup, 0).movie, pixel_size=100).report
    assert (report.molecules.excess_noise, report.verdicts.table) == (None, "doubtful")


def test_denoised_frames_need_their_gain(truth):
    movie = np.rint(ndimage.gaussian_filter(truth.movie.astype(np.float32), (0, 0.4, 0.4)))
    guessed, told = (nbd.localize(movie, pixel_size=100, gain=gain) for gain in (None, SMALL.gain))
    assert (guessed.report.verdicts.table, "smoothed" in codes(guessed.report, "table")) == ("doubtful", True)
    assert (told.report.verdicts.table, share_of_photons(told, truth)) == ("reliable", pytest.approx(1, abs=0.1))
