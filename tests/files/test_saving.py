"""Outputs are calibrated, appear whole or not at all, and open in later releases."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure

import napari_blind_decon as nbd
from napari_blind_decon.io.reading.psf import load_psf
from napari_blind_decon.io.reading.report import load_settings
from napari_blind_decon.io.reading.tables.any_table import read_any
from napari_blind_decon.io.saving import tiffs
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.variation import field_variation
from napari_blind_decon.plots import draw_scale_bar

RELEASED = Path(__file__).parent / "format_1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_saved_files_hold_the_result_with_its_pixel_size(result, tmp_path):
    names = "psf.tif", "frames.tif", "mean.tif", "calibration.h5"
    assert [path.name for path in result.save(tmp_path)] == [*names, "report.json"]
    for name, expected in (("psf", result.psf), ("frames", np.asarray(result.frames)), ("mean", result.mean())):
        with tifffile.TiffFile(tmp_path / f"{name}.tif") as tiff:
            np.testing.assert_allclose(tiff.asarray(), expected, atol=1e-5 * expected.max())
            assert tiff.imagej_metadata["unit"] == "um"
            assert tiff.pages[0].resolution == (10, 10)
    assert nbd.load_report(tmp_path / "report.json") == result.report.model_copy(update={"files": names})


def test_past_the_classic_limit_frames_take_imagejs_single_directory(result, tmp_path, monkeypatch):
    monkeypatch.setattr(tiffs, "CLASSIC_LIMIT", 1000)
    result.save(tmp_path)
    with tifffile.TiffFile(tmp_path / "frames.tif") as tiff:
        assert len(tiff.pages) == 1
        np.testing.assert_array_equal(tiff.asarray(), np.asarray(result.frames))
    np.testing.assert_allclose(nbd.open_movie(tmp_path / "frames.tif")[-1], result.frames[-1], atol=0.01)


def test_earlier_results_are_replaced_only_on_request(result, tmp_path):
    result.save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(nbd.InputError, match="overwrite"):
        result.aligned(1).save(tmp_path)
    assert contents(tmp_path) == before
    result.aligned(1).save(tmp_path, psf_only=True, overwrite=True)
    after = contents(tmp_path)
    assert after["psf.tif"] != before["psf.tif"]
    assert "frames.tif" not in after  # it belongs to another PSF
    assert (after["frames.earlier1.tif"], after["report.earlier1.json"]) == (
        before["frames.tif"],
        before["report.json"],
    )


def test_an_input_is_never_replaced(movie_file, saved_psf, tmp_path):
    original = movie_file.read_bytes()
    (tmp_path / "out").mkdir()
    os.link(movie_file, tmp_path / "out" / "frames.tif")
    with pytest.raises(nbd.InputError, match="is an input"):
        nbd.deconvolve(movie_file, psf=saved_psf).save(tmp_path / "out", overwrite=True)
    assert contents(tmp_path / "out") == {"frames.tif": original}


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("where", ["foreseen", "flushing"])
def test_a_full_disk_changes_nothing(result, tmp_path, monkeypatch, where):
    result.save(tmp_path / "old")
    before = contents(tmp_path / "old")
    if where == "foreseen":
        usage = shutil.disk_usage(tmp_path)._replace(free=1000)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr(os, "fsync", full_disk)
    for folder in ("old", "new/deeper"):
        with pytest.raises(nbd.OutputError, match="disk has room"):
            result.aligned(1).save(tmp_path / folder, overwrite=True)
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_cancelling_leaves_nothing(result, tmp_path):
    updates = []
    with pytest.raises(nbd.Cancelled):
        result.save(tmp_path / "out", on_progress=updates.append, should_stop=lambda: bool(updates))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("pixel", "label"), [(100, "2 µm"), (10, "200 nm"), (None, "20 px")])
def test_the_scale_bar_has_the_length_that_it_says(pixel, label):
    axes = Figure().subplots()
    draw_scale_bar(axes, 64, pixel)
    (bar,) = axes.artists
    assert (bar.txt_label.get_text(), bar.size_bar.get_children()[0].get_width()) == (label, 20 / 64)


def holds(loaded, saved):
    """Every saved value, though there may be more keys now."""
    return all(holds(loaded[key], saved[key]) for key in saved) if isinstance(saved, dict) else loaded == saved


def test_files_of_format_1_open_whole():
    saved = json.loads((RELEASED / "report.json").read_text("utf-8"))
    loaded = nbd.load_report(RELEASED / "report.json").model_dump(mode="json")
    assert holds(loaded, saved)
    assert (loaded["variation"], loaded["estimated_error"], loaded["automatic"]) == (None, None, None)
    psf = load_psf(RELEASED / "psf.tif")
    assert (psf.pixel_size_nm, psf.conformed(100)[1]) == (100, [])


def test_files_of_format_2_open_whole():
    folder = RELEASED.with_name("format_2")
    saved, loaded = json.loads((folder / "report.json").read_text("utf-8")), nbd.load_report(folder / "report.json")
    assert holds(loaded.model_dump(mode="json"), saved)
    local = load_psf(folder / "psf_map.tif").local.psf()
    assert field_variation(local) == pytest.approx(loaded.variation.field, rel=0.05)
    assert psf_error(local.image(), load_psf(folder / "psf.tif").image) < 0.02


def test_files_of_format_3_open_whole(deep):
    folder = RELEASED.with_name("format_3")
    saved, found = json.loads((folder / "report.json").read_text("utf-8")), nbd.load_molecules(folder)
    assert holds(nbd.load_report(folder / "report.json").model_dump(mode="json"), saved)
    columns = np.loadtxt(folder / "molecules.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(found.molecules[["z", "uncertainty_z", "detections"]].tolist(), columns[:, -3:], 1e-6)
    np.testing.assert_array_equal(found.psf_3d.images, tifffile.imread(folder / "psf_3d.tif"))
    assert found.psf_3d.z_nm[[0, -1]] == pytest.approx(saved["depth"]["z_range_nm"], abs=25)
    assert nbd.deconvolve(deep.movie[:60], psf=folder / "psf_3d.tif", pixel_size=100).report.verdict == "reliable"


@pytest.mark.parametrize("separator", ";\t,")
def test_a_table_saved_again_by_a_spreadsheet(tmp_path, separator):
    saved = RELEASED.with_name("format_3") / "molecules.csv"
    lines = [f"{line.upper()},note" for line in saved.read_text().splitlines()] + [",,,"]
    (tmp_path / "a.csv").write_text("\n".join(lines).replace(",", separator), "utf-8-sig", newline="\r\n")
    np.testing.assert_array_equal(read_any(tmp_path / "a.csv", 100).table.array, read_any(saved, 100).table.array)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_saved_again_by_an_editor(tmp_path, encoding):
    text = (RELEASED / "report.json").read_text("utf-8")
    (tmp_path / "a.json").write_text(text, encoding, newline="\r\n")
    assert nbd.load_report(tmp_path / "a.json") == nbd.load_report(RELEASED / "report.json")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON"),
        ("[1]", "format_version"),
        ('{"format_version": 99}', "newer release"),
        ('{"format_version": 1}', "no settings"),
        ('{"format_version": 1, "settings": {"theta": 7}}', "theta is 7"),
    ],
)
def test_what_is_no_report_is_refused(tmp_path, text, words):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(nbd.InputError, match=words):
        load_settings(tmp_path / "a.json")
