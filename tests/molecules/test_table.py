"""Linking, filters, rendering, and the table's files."""

import re

import h5py
import numpy as np
import pytest
import yaml
from helpers import SMALL, paired

import napari_blind_decon as nbd
from napari_blind_decon.describe import report_lines
from napari_blind_decon.simulate import simulate
from napari_blind_decon.table import store
from napari_blind_decon.table.linking import linked
from napari_blind_decon.table.render import Canvas


def errors_of(rows, molecules):
    ours, true, _ = paired(rows, molecules)
    errors = np.column_stack([rows["y"][ours], rows["x"][ours]]) - molecules[true, 1:3]
    return 1.4826 * np.median(np.abs(errors - np.median(errors, axis=0)))


def test_linking_gives_a_row_for_each_blink_and_a_better_position(found, truth):
    merged = found.refined(link=True).molecules
    seen = truth.molecules[paired(found.molecules, truth.molecules)[1]]
    assert len(merged) == pytest.approx(len(np.unique(seen[:, 1:3], axis=0)), rel=0.08)
    blink = np.searchsorted(merged["blink"], found.molecules["blink"])
    np.testing.assert_array_equal(merged["blink"][blink], found.molecules["blink"])
    # A blink also has the frames in which it is too faint to be listed by itself.
    is_whole = np.bincount(blink, minlength=len(merged)) == merged["detections"]
    assert is_whole.mean() > 0.98
    photons = np.bincount(blink, found.molecules["photons"], len(merged))
    np.testing.assert_allclose(merged["photons"][is_whole], photons[is_whole], rtol=1e-4)
    assert errors_of(merged, truth.molecules) < 0.9 * errors_of(found.molecules, truth.molecules)


@pytest.mark.parametrize(("gap", "lengths"), [(0, [2, 1, 1]), (1, [3, 1]), (3, [4])])
def test_a_gap_is_bridged_only_if_allowed(found, gap, lengths):
    rows = np.repeat(found.molecules[:1], 4)
    rows["frame"] = 0, 1, 3, 7
    assert linked(store.Table.of(rows), gap, lambda: None).array["detections"].tolist() == lengths


def test_nena_is_the_real_precision(found, truth):
    assert found.report.molecules.nena_nm == pytest.approx(100 * errors_of(found.molecules, truth.molecules), rel=0.2)


def test_filters_choose_the_rows_and_the_image_follows(found):
    rows, kept = (
        found.molecules,
        found.refined(filter_photons="2000:", filter_uncertainty=(None, 6), filter_frame="10:90"),
    )
    wanted = (rows["photons"] >= 2000) & (rows["uncertainty"] < 0.06) & (rows["frame"] >= 10) & (rows["frame"] < 90)
    np.testing.assert_array_equal(kept.molecules, rows[wanted])
    assert kept.reconstruction.sum() == pytest.approx(wanted.sum(), rel=0.03)
    assert (kept.report.molecules.count, kept.report.molecules.fitted_count) == (wanted.sum(), len(rows))
    assert len(kept.refined(filter_photons=None, filter_uncertainty=":", filter_frame=None).molecules) == len(rows)
    assert not found.refined(filter_photons="1e9:").reconstruction.any()


@pytest.mark.parametrize(
    ("changes", "words"), [({"filter_z": "0:1"}, "no z"), ({"filter_sigma": "9:1"}, "A < B"), ({"gain": 2}, "new fit")]
)
def test_bad_refinements_are_named(found, changes, words):
    with pytest.raises(nbd.InputError, match=words):
        found.refined(**changes)


def test_each_molecule_can_be_drawn_with_its_own_uncertainty(found):
    rows = found.molecules[:2].copy()
    rows["y"], rows["x"], rows["uncertainty"] = 10, (10, 30), (0.2, 0.8)
    image = Canvas((0, 0), (20, 40), 8).draw(store.Table.of(rows), True, lambda: None)[0]
    lines = [half.sum(axis=1) for half in np.hsplit(image, 2)]
    widths = [np.cov(np.arange(160) / 8, aweights=line, ddof=0) ** 0.5 for line in lines]
    np.testing.assert_allclose(widths, (0.2, 0.8), rtol=0.2)


def test_a_table_on_disk_gives_what_one_in_memory_does(found, truth, monkeypatch):
    monkeypatch.setattr(store, "MEMORY_ROWS", 100)
    monkeypatch.setattr(store, "CHUNK_ROWS", 200)
    streamed = nbd.localize(truth.movie, pixel_size=100)
    assert isinstance(streamed.molecules, np.memmap)
    np.testing.assert_array_equal(streamed.molecules, found.molecules)
    np.testing.assert_allclose(streamed.reconstruction, found.reconstruction, atol=1e-5)
    assert len(streamed.refined(link=True).molecules) == pytest.approx(len(found.refined(link=True).molecules), abs=3)


def test_saved_results_open_again_and_suit_other_programs(found_in_3d, tmp_path):
    found_in_3d.save(tmp_path)
    opened, rows = nbd.load_molecules(tmp_path / "molecules.csv"), found_in_3d.molecules
    for name in rows.dtype.names:
        np.testing.assert_allclose(opened.molecules[name], rows[name], atol=0.006, rtol=1e-6)
    opened.refined(filter_z="0:").save(tmp_path / "upper")
    assert nbd.load_molecules(tmp_path / "upper").molecules["z"].min() >= 0
    with h5py.File(tmp_path / "molecules.hdf5") as file:
        locs = file["locs"][:]
    assert (locs.dtype["frame"], locs["x"].min() >= 0) == (np.uint32, True)
    np.testing.assert_array_equal(locs["z"], rows["z"])
    info = yaml.safe_load((tmp_path / "molecules.yaml").read_text())
    assert [info[key] for key in ("Frames", "Height", "Width", "Pixelsize")] == [200, 45, 57, 100]


def test_the_csv_has_no_exponents_and_survives_a_spreadsheet(truth, tmp_path):
    nbd.localize(truth.movie, pixel_size=100, psf=truth.psf, refit=False, gain=1e-3).save(tmp_path)
    table, text = tmp_path / "molecules.csv", (tmp_path / "molecules.csv").read_text()
    assert not re.search(r"\de", text)
    table.write_text(text.replace('"', "") + "\n", "utf-16", newline="\r\n")
    assert len(nbd.load_molecules(tmp_path).molecules) == text.count("\n") - 1
    table.write_text(text.replace(",", " "))
    with pytest.raises(nbd.InputError, match="no column"):
        nbd.load_molecules(tmp_path)


def test_an_emccds_excess_noise_gives_the_true_photons():
    truth = simulate(type(SMALL)(SMALL.optics, 130, SMALL.shape, emccd=True, gain=10), 1)
    plain, told = (nbd.localize(truth.movie, pixel_size=100, excess_noise=excess) for excess in (None, 2))
    assert told.report.molecules.gain == pytest.approx(10, rel=0.15)
    assert ["EMCCD" in " ".join(report_lines(each.report)) for each in (plain, told)] == [True, False]
