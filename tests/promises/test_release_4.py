"""A program written against version 0.4.0, with what came after the first release. Edit it only for a listed break."""

import csv

import numpy as np
import tifffile
from click.testing import CliRunner

import napari_blind_decon as nbd
from napari_blind_decon.cli import main

DEFAULTS = {
    "keep_all_frames": False, "dark": None, "fit_z": False, "na": None, "wavelength": None, "immersion_index": None,
    "sample_index": None, "mask": None, "z_step": None, "shift_z": 0.0, "flip_z": False, "sharpen": None,
    "sharp_window": None, "sharp_steps": None, "excess_noise": None, "rendering": "histogram", "link": False,
    "link_gap": 1, "filter_photons": None, "filter_uncertainty": None, "filter_sigma": None, "filter_z": None,
    "filter_frame": None, "views": None, "second": None, "second_part": None, "register_by": None, "dyes": None,
    "dye_limits": None, "sharpness": 0.0, "axes": None, "memory": 4.0,
}  # fmt: skip
HOOKS = {"on_progress": lambda update: None, "should_stop": lambda: False}


def command(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    return done.exit_code, done.stdout


def has(record, names):
    return all(hasattr(record, name) for name in names.split())


def test_settings_and_their_flags():
    assert DEFAULTS.items() <= nbd.Settings().model_dump().items()
    helps = "".join(command(name, "--help")[1] for name in ("run", "localize", "restore"))
    assert not [name for name in (*DEFAULTS, "join", "sharp_frames") if f"--{name.replace('_', '-')}" not in helps]


def test_a_result_and_its_sharp_frames(truth):
    updates = []
    result = nbd.deconvolve(truth.movie[:40], pixel_size=100, on_progress=updates.append)
    assert [update.frames.shape for update in updates if update.frames is not None] == [(40, 41, 53)]
    assert (result.psf_at(y=3, x=4).shape, result.psf_3d, result.second) == (result.psf.shape, None, None)
    assert has(result, "with_z")
    assert has(result.report, "verdicts grounds over_time estimated_error variation automatic recorded registration")
    assert result.report.verdicts.psf == "reliable"
    sharp = result.sharpened(factor=2, sharp_window=20, sharp_steps=3, correct_drift=False, **HOOKS).sharp
    assert (sharp.frames.shape, sharp.windows(length=20).shape) == ((40, 82, 106), (2, 82, 106))
    assert (sharp.mean().shape, sharp.error_map().shape, sharp.summary().factor) == ((82, 106), (41, 53), 2)
    assert result.compared_with("gaussian", fista_iterations=2).comparison.psf.ndim == 2


def test_a_table_with_z_is_saved_and_taken_up_again(found_in_3d, tmp_path):
    found = found_in_3d
    assert set(found.molecules.dtype.names) >= {"z", "uncertainty_z", "uncertainty_y", "uncertainty_x", "sigma_y"}
    assert (found.reconstruction_z.shape, found.psf_3d.images.ndim) == (found.reconstruction.shape, 3)
    assert has(found.report.molecules, "fitted_count false_share missed_share nena_nm")
    assert has(found.report.depth, "z_range_nm aberration_errors strehl scale_error")
    found.refined(link=True, filter_photons=(3000, None)).save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} >= {"calibration.h5", "fitted.h5", "psf_3d.tif", "molecules.hdf5"}
    opened = nbd.load_molecules(folder=tmp_path, pixel_size=None, **HOOKS)
    assert len(opened.refined(link=False, filter_photons=None).molecules) == len(found.molecules)
    options = {"z_step": 200, "depth": 800, "pixel_size": 100, "wavelength": 670, "overwrite": True, **HOOKS}
    assert len(nbd.psf_stack(psf=tmp_path, path=tmp_path / "beads.tif", **options)) == 5
    assert command("export-psf", tmp_path, "-o", tmp_path / "b.tif", "--z-step", 200, "--depth", 800)[0] == 0


def test_restoring(truth, result, tmp_path):
    picture = truth.movie[:30].mean(axis=0, dtype=np.float32)
    done = nbd.restore(image=picture, psf=result, settings=nbd.Settings(), sharpness=-1, **HOOKS)
    assert (done.image.shape, done.image.dtype, has(done.report, "restored verdict")) == ((41, 53), np.float32, True)
    assert "restored.tif" in [path.name for path in done.save(folder=tmp_path / "out", overwrite=True)]
    tifffile.imwrite(tmp_path / "a.tif", picture)
    assert (
        command("restore", tmp_path / "a.tif", "--psf", tmp_path / "out/restored_psf.tif", "-o", tmp_path / "b")[0] == 0
    )


def test_a_batch_has_a_summary(truth, tmp_path):
    for name in "ab":
        tifffile.imwrite(tmp_path / f"{name}.tif", truth.movie[:60])
    assert command("run", tmp_path / "a.tif", tmp_path / "b.tif", "-o", tmp_path / "out", "--psf-only")[0] == 0
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["movie"], row["verdict"]) for row in rows] == [("a.tif", "reliable"), ("b.tif", "reliable")]
