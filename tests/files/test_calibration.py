"""calibration.h5 holds all that was learnt, and applies it to another movie."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from helpers import DEEP, OPTICS, SMALL, is_sound, paired, write_movie

import napari_blind_decon as nbd
from napari_blind_decon.cli import main
from napari_blind_decon.io.reading.calibration import read_calibration
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.simulate import simulate

CHIP = replace(SMALL, scmos=True, photons=1200, background=5)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    found = nbd.localize(simulate(CHIP, 0).movie, pixel_size=100)
    found.save(folder := tmp_path_factory.mktemp("saved"))
    return found, folder


def test_the_psf_and_the_sensor_are_applied_exactly(saved):
    (first, folder), truth = saved, simulate(replace(CHIP, density=0.2), 0)
    found = nbd.localize(truth.movie, pixel_size=100, psf=folder, rows="5:")
    ours, theirs = found.channel, first.channel
    np.testing.assert_array_equal(ours.shaped.terms, theirs.shaped.terms)
    np.testing.assert_array_equal(found.psf, first.psf)
    np.testing.assert_array_equal(ours.likelihood.sensor.variance_map, theirs.likelihood.sensor.variance_map[5:])
    assert (found.report.molecules.gain, found.report.notices) == (first.report.molecules.gain, ())
    assert paired(found.molecules, truth.molecules[truth.molecules[:, 1] > 4.5])[2] > 0.88


def test_a_sensor_that_the_movie_contradicts_is_not_applied(saved):
    report = nbd.localize(simulate(replace(CHIP, gain=6), 3).movie, pixel_size=100, psf=saved[1]).report
    assert report.molecules.gain == pytest.approx(6, rel=0.12)
    assert "own noise was used" in " ".join(report.notices)
    report = nbd.localize(simulate(CHIP, 3).movie, pixel_size=100, psf=saved[1]).report
    assert "pixel maps are not of this" in " ".join(report.notices)


def test_z_its_alignment_and_the_aberrations_carry_over(deep, deep_result, found_in_3d, tmp_path):
    result = deep_result.with_z(**OPTICS).aligned(shift_z=40, flip_z=True)
    result.save(tmp_path, psf_only=True)
    found = nbd.localize(deep.movie, pixel_size=100, psf=tmp_path / "calibration.h5")
    rows, same, jaccard = paired(
        found.molecules, np.column_stack([found_in_3d.molecules[n] for n in ("frame", "y", "x")])
    )
    assert jaccard > 0.98
    assert np.median(np.abs(found.molecules["z"][rows] - (40 - found_in_3d.molecules["z"][same]))) < 2
    assert (found.report.aberrations, is_sound(found.report)) == (result.report.aberrations, True)


def test_shapes_and_places_carry_over(uneven_result, next_uneven, deep_result, tmp_path):
    for name, first, other in (("wide", uneven_result, next_uneven), ("deep", deep_result, simulate(DEEP, 7))):
        first.save(tmp_path / name, psf_only=True)
        found = nbd.localize(other.movie, pixel_size=100, psf=tmp_path / name, columns="10:")
        assert paired(found.molecules, other.molecules[other.molecules[:, 2] > 9.5])[2] > 0.87
        assert found.report.variation.shape == first.report.variation.shape
        np.testing.assert_allclose(found.channel.average.at(20, 20).image(), first.psf_at(20, 30), atol=1e-6)


def test_a_folder_stands_for_its_psf_wherever_one_is_taken(saved, movie_file, tmp_path):
    folder, out = saved[1], tmp_path / "out"
    flags = ["--psf", folder, "--align-to", folder, "--fista", folder / "calibration.h5", "--psf-only"]
    assert CliRunner().invoke(main, list(map(str, ["run", movie_file, "-o", out, *flags]))).exit_code == 0
    assert psf_error(nbd.open_movie(out / "psf.tif")[0], saved[0].psf) < 0.002
    with pytest.raises(nbd.InputError, match="is an input"):
        nbd.deconvolve(movie_file, psf=out).save(out, psf_only=True, overwrite=True)


def test_a_folder_from_before_format_4_gives_its_3d_psf(deep):
    assert nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=Path(__file__).with_name("format_3")).psf_3d is not None


def test_files_of_format_4_open_whole(deep):
    folder = Path(__file__).with_name("format_4")
    saved, (channel,) = nbd.load_molecules(folder), read_calibration(folder / "calibration.h5").channels
    assert (saved.report.format_version, len(saved.molecules)) == (4, saved.report.molecules.count)
    assert saved.molecules.dtype.names[-4:] == ("uncertainty_y", "uncertainty_x", "sigma_y", "sigma_x")
    assert [axis.name for axis in channel.depth.psf.axes] == ["y", "x", "z"]
    assert paired(nbd.localize(deep.movie, pixel_size=100, psf=folder).molecules, deep.molecules)[2] > 0.85


def test_verdicts_are_kept_apart_from_format_5_and_stand_for_all_before():
    old, new = (nbd.load_molecules(Path(__file__).with_name(f"format_{n}")).report for n in (4, 5))
    as_saved = nbd.load_report(Path(__file__).with_name("format_4") / "report.json")
    assert (as_saved.verdicts, old.verdict_on("table"), old.reasons) == (None, as_saved.verdict, as_saved.reasons)
    assert (new.format_version, new.verdicts.psf, len(new.over_time) > 2) == (5, "reliable", True)
    assert [ground.about for ground in new.grounds if ground.code in ("error", "false", "scale")] == [
        "psf",
        "table",
        "z",
    ]


def test_files_of_format_6_open_whole(truth):
    folder = Path(__file__).with_name("format_6")
    saved, quality = nbd.load_molecules(folder), read_calibration(folder / "calibration.h5").first.quality
    summary = saved.report.molecules
    assert (saved.report.format_version, len(saved.molecules), summary.beads) == (6, summary.count, 1)
    with h5py.File(folder / "fitted.h5") as file:
        assert len(saved.refined(keep_beads=True).molecules) == len(file["molecules"]) > summary.count
    assert (quality.error, quality.findings) == (saved.report.estimated_error, ())
    assert paired(nbd.localize(truth.movie, pixel_size=100, psf=folder).molecules, truth.molecules)[2] > 0.85


def test_files_of_format_8_open_whole(truth):
    folder = Path(__file__).with_name("format_8")
    report = nbd.load_report(folder / "report.json")
    assert (report.format_version, report.fista.better) == (8, "recovered")
    assert report.sharp.resolution_nm == max(report.sharp.frc_nm, report.sharp.point_width_nm)
    assert len(nbd.load_molecules(folder).molecules) == report.molecules.count
    assert paired(nbd.localize(truth.movie, pixel_size=100, psf=folder).molecules, truth.molecules)[2] > 0.85


def test_files_of_format_9_open_whole():
    folder = Path(__file__).with_name("format_9")
    report, calibration = nbd.load_report(folder / "report.json"), read_calibration(folder / "calibration.h5")
    (channel,) = report.restored
    assert (report.format_version, channel.aberrations, calibration.is_of_movie) == (9, report.aberrations, False)
    assert calibration.first.depth.optics.pupil.values[2] == pytest.approx(channel.aberrations["7"], abs=1e-3)
    assert channel.aberrations["7"] > 5 * channel.aberration_errors["7"]


def test_files_of_format_10_open_whole():
    saved = nbd.load_molecules(Path(__file__).with_name("format_10"))
    summary, blinks = saved.report.molecules, saved.molecules
    assert (saved.report.format_version, len(blinks), saved.report.settings.link) == (10, summary.count, True)
    rows = saved.refined(link=False).molecules
    assert (len(rows), set(rows["blink"]) <= set(blinks["blink"])) == (summary.fitted_count, True)
    assert not saved.report.notices_on("table")  # which would say that molecules.csv differs from what fitted.h5 gives


def test_files_of_format_11_open_whole():
    saved = nbd.load_molecules(Path(__file__).with_name("format_11"))
    report, frames = saved.report, saved.molecules["frame"]
    assert (report.format_version, len(frames), report.verdicts.table) == (11, report.molecules.count, "doubtful")
    assert (report.settings.frames, report.molecules.frames) == ((30, 130), (0, 130))
    assert frames.min() < 30
    assert saved.refined(link=True).report.molecules.frames == (0, 130)


def test_another_pixel_size_is_refused(saved, truth):
    with pytest.raises(nbd.InputError, match="100 nm pixels, not 65"):
        nbd.deconvolve(truth.movie, pixel_size=65, psf=saved[1])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("psf/terms", np.ones((1, 8, 8))),
        ("psf/terms", np.full((1, 9, 9), np.nan)),
        ("psf/powers", [[0, -1]]),
        ("psf/oversampling", 0),
        ("likelihood/sensor/offset_map", np.ones((3, 3))),
        ("likelihood/sensor/slope", "two"),
        ("average", None),
    ],
)
def test_a_damaged_calibration_is_refused(saved, tmp_path, name, value):
    with h5py.File(path := shutil.copy(saved[1] / "calibration.h5", tmp_path), "r+") as file:
        del file[f"channels/0/{name}"]
        if value is not None:
            file[f"channels/0/{name}"] = value
    with pytest.raises(nbd.InputError, match="can't be read as a calibration"):
        read_calibration(Path(path))


def test_what_is_no_calibration_of_this_release_is_refused(saved, truth, tmp_path):
    whole, path = (saved[1] / "calibration.h5").read_bytes(), tmp_path / "calibration.h5"
    for content in (b"", whole[: len(whole) // 2], write_movie(tmp_path / "movie.tif", truth.movie).read_bytes()):
        path.write_bytes(content)
        with pytest.raises(nbd.InputError, match="can't be read as a calibration"):
            nbd.deconvolve(truth.movie, psf=path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(nbd.InputError, match="newer release"):
        nbd.deconvolve(truth.movie, psf=path)
