"""From file to file, by the command."""

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import likeness, with_pupil, write_stack

from napari_blind_decon import InputError, load_report, psf_stack, restore
from napari_blind_decon.cli import main
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import bead_stack


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def psf_file(picture, tmp_path):
    tifffile.imwrite(tmp_path / "given.tif", bead_stack(picture[0], np.zeros(1))[0])
    return tmp_path / "given.tif"


def test_a_stack_keeps_its_calibration_and_the_exported_psf_restores_it(stack, restored, tmp_path):
    setup, counts, _ = stack
    psf_stack(with_pupil(setup.optics), tmp_path / "beads.tif", z_step=75)
    done = command(
        "restore", write_stack(tmp_path / "a.tif", counts), "--psf", tmp_path / "beads.tif", "-o", tmp_path / "r"
    )
    assert done.exit_code == 0, done.output
    with tifffile.TiffFile(tmp_path / "r" / "restored.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"], file.pages[0].resolution) == (
            "ZYX",
            0.15,
            (10, 10),
        )
        assert likeness(file.asarray(), restored.image) > 0.98
    report = load_report(tmp_path / "r" / "report.json")
    assert (report.verdict, report.restored[0].reversed) == ("reliable", False)


def test_the_exported_psf_is_a_centred_bead(stack):
    setup = stack[0]
    exported = psf_stack(with_pupil(setup.optics), z_step=150, depth="3 um")
    assert len(exported) == 21
    assert np.abs(np.unravel_index(exported.argmax(), exported.shape) - np.array(exported.shape) // 2).max() <= 1
    bead, half = bead_stack(setup, np.arange(-14, 15)), exported.shape[1] // 2
    core = exported[:, half - 12 : half + 13, half - 12 : half + 13]
    upright, turned = (max(likeness(core, b[z : z + 21, 32:57, 32:57]) for z in range(9)) for b in (bead, bead[::-1]))
    assert upright > max(turned + 0.02, 0.93)


def as_deconvolutionlab2_blurs(volume, psf):
    """It pads a PSF by (m − n) / 2 before each axis, and then turns it by m / 2."""
    before = [(m - n) // 2 for m, n in zip(volume.shape, psf.shape, strict=True)]
    padded = np.pad(psf, [(b, m - n - b) for b, m, n in zip(before, volume.shape, psf.shape, strict=True)])
    turned = np.roll(padded, [-(m // 2) for m in volume.shape], (0, 1, 2))
    return np.fft.ifftn(np.fft.fftn(volume) * np.fft.fftn(turned)).real


@pytest.mark.parametrize("shape", [(12, 100, 32), (11, 33, 120)])
def test_a_psf_of_the_stacks_size_moves_nothing_in_deconvolutionlab2(tmp_path, shape):
    point = np.zeros(shape, np.float32)
    point[5, 20, 13] = 1
    path = write_stack(tmp_path / "a.tif", point, step_nm=200)
    psf = psf_stack(with_pupil(Optics(sample_index=1.518)), tmp_path / "psf.tif", like=path)
    assert (psf.shape, psf.sum()) == (shape, pytest.approx(1))
    assert np.unravel_index(as_deconvolutionlab2_blurs(point, psf).argmax(), shape) == (5, 20, 13)
    with tifffile.TiffFile(tmp_path / "psf.tif") as file:
        assert file.imagej_metadata["spacing"] == 0.2


def test_the_psf_for_a_stack_is_the_usual_one_and_never_replaces_it(stack, tmp_path):
    known, path = with_pupil(stack[0].optics), write_stack(tmp_path / "a.tif", np.ones((8, 20, 20), np.uint8))
    usual = psf_stack(known, z_step=150, depth=1200)
    middle = usual.shape[1] // 2
    assert (
        likeness(psf_stack(known, like=path), usual[:8, middle - 10 : middle + 10, middle - 10 : middle + 10]) > 0.9999
    )
    with pytest.raises(InputError):
        psf_stack(known, path, like=path, overwrite=True)
    with pytest.raises(InputError, match="z step"):
        psf_stack(known, like=np.ones((8, 20, 20)))


def test_the_export_command(found_in_3d, result, tmp_path):
    found_in_3d.save(tmp_path / "3d")
    arguments = "export-psf", tmp_path / "3d", "-o", tmp_path / "p.tif", "--z-step", 200, "--depth", 2000
    assert [command(*arguments).exit_code for _ in range(2)] == [0, 2]
    assert len(tifffile.imread(tmp_path / "p.tif")) == 11
    like = write_stack(tmp_path / "a.tif", np.ones((6, 20, 24), np.uint8))
    assert command("export-psf", tmp_path / "3d", "--like", like, "-o", tmp_path / "q.tif").exit_code == 0
    assert tifffile.imread(tmp_path / "q.tif").shape == (6, 20, 24)
    with pytest.raises(InputError, match="--fit-z"):
        psf_stack(result)


@pytest.mark.parametrize(("axes", "options"), [("TCYX", {"imagej": True}), ("CTYX", {"ome": True})])
def test_time_points_and_channels_keep_their_places(picture, psf_file, tmp_path, axes, options):
    _, counts, dye = picture
    parts, dyes = (a[:120].reshape(2, 60, 3, 57).swapaxes(1, 2) for a in (counts, dye))
    tifffile.imwrite(tmp_path / "a.tif", parts, metadata={"axes": axes}, photometric="minisblack", **options)
    assert command("restore", tmp_path / "a.tif", "--psf", psf_file, "-o", tmp_path / "r").exit_code == 0
    with tifffile.TiffFile(tmp_path / "r" / "restored.tif") as file:
        image = file.asarray()
        assert file.series[0].axes == axes
    assert min(likeness(image[at], dyes[at]) for at in np.ndindex(2, 3)) > 0.9
    restore(parts, psf_file, axes=axes).save(tmp_path / "api")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "api" / "restored.tif"), image)


def test_a_batch_survives_a_bad_file_skips_what_is_done_and_replaces_nothing(picture, psf_file, tmp_path):
    good, bad = write_stack(tmp_path / "good.tif", picture[1], "YX", None), tmp_path / "bad.tif"
    bad.write_bytes(b"no")
    first, again = (command("restore", bad, good, "--psf", psf_file, "-o", tmp_path / "r") for _ in range(2))
    assert (first.exit_code, "skipped" in first.output, "skipped" in again.output) == (2, False, True)
    made = tmp_path / "r" / "good" / "restored.tif"
    before = made.read_bytes()
    assert command("restore", made, "--psf", psf_file, "-o", made.parent, "--overwrite").exit_code == 2
    assert made.read_bytes() == before
