"""Ordinary pictures and z-stacks in the dock."""

import numpy as np
import pytest
import tifffile
from helpers import OPTICS, SMALL, likeness, write_stack

from napari_blind_decon import load_report
from napari_blind_decon.gui.panels.picture_psf import OWN, THEORETICAL
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still

PAINTED = False
QUESTION = "No blinking: is it a z-stack? Deconvolve it"
SKEWED = Still(Optics(coma=0.35, spherical=-0.25, sample_index=1.518), (20, 64, 64), radius=24, beyond=4)


@pytest.fixture(scope="module")
def skewed():
    return still(SKEWED)


def test_the_same_run_learns_a_stacks_psf_and_exports_it(user, skewed, tmp_path):
    user.press("Open movie…", file=write_stack(tmp_path / "z.tif", skewed[0]))
    panel = user.dock.picture
    assert (user.dock.tabs.isHidden(), panel.psf.value, user.button("Export PSF…").isEnabled()) == (True, OWN, False)
    user.press("Run")
    assert "the NA and the wavelength" in user.message
    panel.form.show({"na": 1.4, "wavelength": 850})
    user.viewer.dims.set_point(0, 7)
    user.press("Run")
    assert panel.headline.text() == "Doubtful"
    offered = panel.answer.restoration.report.findings[0].figures["wavelength"]
    user.press(f"Run with a wavelength of {offered:g} nm")
    assert (offered, panel.headline.text()) == (pytest.approx(670, rel=0.1), "Reliable")
    assert (user.names, user.shown) == (["z", "PSF [z]", "restored [z]"], ["z", "restored [z]"])
    assert user.viewer.dims.current_step[0] == 7
    assert not (panel.pupil.isHidden() or panel.sections.isHidden())
    assert user.layer("PSF").data.max(axis=(1, 2)).argmax() == pytest.approx(10, abs=1)

    user.press("Export PSF…", file=tmp_path / "psf.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "psf.tif"), panel.answer.restoration.psf)
    user.press("Export PSF for this stack…", file=tmp_path / "sized.tif")
    assert tifffile.imread(tmp_path / "sized.tif").shape == SKEWED.shape
    user.press("Export all…", file=tmp_path / "out")
    assert (tmp_path / "out" / "calibration.h5").is_file()
    user.close_dock()
    user.open_dock()
    assert (user.dock.picture.headline.text(), user.dock.picture.form["na"].value) == ("Reliable", "1.4")


def test_an_unnamed_stack_gets_one_question_and_then_the_queue_takes_its_like(user, skewed, tmp_path):
    user.viewer.add_image(skewed[0], name="plain")
    assert user.button(QUESTION).isHidden()
    user.press("Run")
    user.press(QUESTION)
    assert "the NA, the wavelength, the pixel size and the z step" in user.message
    user.dock.picture.form.show({"na": 1.4, "wavelength": 670, "z_step": 150})
    user.type_pixel_size("100")
    user.press("Run")
    assert user.dock.picture.answer.restoration.report.aberrations["7"] == pytest.approx(0.35, abs=0.08)

    tifffile.imwrite(tmp_path / "next.tif", skewed[0][:, ::-1], photometric="minisblack")
    queue = user.tool("Queue of movies")
    queue.add([tmp_path / "next.tif"])
    user.press("Start…", file=tmp_path / "out", within=queue)
    assert load_report(tmp_path / "out/next/report.json").aberrations["7"] == pytest.approx(-0.35, abs=0.08)
    queue.table.cellClicked.emit(0, 0)
    user.wait()
    assert user.names[-1] == "next (restored)"


def test_from_a_movie_to_a_saved_picture(user, movie, tmp_path):
    counts, dye = (volume[0] for volume in still(Still(SMALL.optics, (1, 90, 500), radius=15)))
    user.press("Run")
    user.press("Open movie…", file=write_stack(tmp_path / "still.tif", counts, "YX", None))
    widget = user.dock.picture
    assert (user.chosen, widget.psf.box.native.currentText()) == ("still", "2D PSF of cell")
    user.viewer.dims.set_point(0, 100)  # a frame of the movie, far past the picture
    user.press("Preview")
    assert user.viewer.dims.point[0] == 0
    preview = user.layer("preview")
    left = round(preview.translate[-1] / 100)
    assert (preview.data.shape, user.shown) == ((1, 90, 384), ["still", "preview [still]"])
    assert likeness(preview.data, dye[:, left : left + 384]) > likeness(counts, dye) + 0.05
    widget.sharpness.value = -3
    user.qtbot.waitUntil(lambda: user.layer("preview") is not preview, timeout=60_000)
    assert user.layer("preview").data.std() < preview.data.std()
    user.press("Run")
    assert user.shown == ["still", "restored [still]"]
    assert "preview [still]" not in user.names
    user.press("Export all…", file=tmp_path)
    saved = tmp_path / "still_restored"
    np.testing.assert_array_equal(tifffile.imread(saved / "restored.tif"), user.layer("restored").data[0])
    assert load_report(saved / "report.json").settings.sharpness == -3


@pytest.mark.parametrize("reader", ["napari-blind-decon", "napari"])
def test_a_stack_gets_its_axes_from_its_file_and_shows_xz(user, tmp_path, reader):
    counts, dye = still(Still(Optics(sample_index=1.518), (12, 40, 44), 200, radius=24, beyond=3))
    path = write_stack(tmp_path / "z.tif", np.stack([counts, counts[..., ::-1]], 1), "ZCYX", 200)
    widget = user.dock.picture
    user.viewer.open(path, plugin=reader)
    user.session.treat_as(picture=True)
    user.press("Run")
    assert "the NA and the wavelength" in user.message
    widget.psf.value = THEORETICAL
    widget.form.show({"na": 1.4, "wavelength": 670})
    user.press("Run")
    image = user.layer("restored").data
    assert min(likeness(image[:, 0], dye), likeness(image[:, 1, :, ::-1], dye)) > 0.8
    assert widget.answer.sections[0].shape == widget.answer.sections[1].shape == (12, 44)
    assert not widget.sections.isHidden()


def test_a_series_gets_its_typed_size_and_keeps_its_legend(user, tmp_path):
    counts = still(Still(Optics(sample_index=1.518), (1, 40, 44), radius=24))[0][0]
    stated = {"axes": "TCYX", "TimeIncrement": 2.5, "Channel": {"Name": ["actin", "DNA"], "Color": [0xFF00FF, 0xFFFF]}}
    series = np.array([[counts, counts[::-1]]] * 3)
    tifffile.imwrite(tmp_path / "a.tif", series, ome=True, photometric="minisblack", metadata=stated)
    widget = user.dock.picture
    (source,) = user.viewer.open(tmp_path / "a.tif", plugin="napari-blind-decon")
    user.session.treat_as(picture=True)
    user.type_pixel_size("0.1 µm")
    widget.psf.value = THEORETICAL
    widget.form.show({"na": 1.4, "wavelength": 670, "sample_index": 1.518})
    user.press("Run")
    assert (widget.headline.text().startswith("Doubtful"), widget.details.toggle.isChecked()) == (True, True)
    widget.form.show({"wavelengths": "670, 670"})
    user.press("Run")
    assert widget.answer.restoration.report.verdict == "reliable", widget.verdict.line.text()
    assert user.shown == ["a", "restored actin [a]", "restored DNA [a]"]
    for layer in user.viewer.layers:
        assert (layer.scale.tolist(), str(layer.units[0]), str(layer.units[-1])) == (
            [2.5, 1, 100, 100], "second", "nanometer",
        )  # fmt: skip
    _, _, actin, dna = user.viewer.layers
    assert [layer.colormap.colors[-1].tolist() for layer in (actin, dna)] == [[0, 1, 0, 1], [0, 0, 1, 1]]
    assert likeness(actin.data[1, 0], dna.data[1, 0, ::-1]) > 0.97
    assert user.viewer.canvas.overlays.scale_bar.visible and user.viewer.layers.extent.units is not None
    source.scale = (2.5, 1, 200, 100)
    user.press("Run")
    assert "must be square" in user.message


def test_cancel_and_closing_leave_no_layer(user):
    (layer,) = user.viewer.open_sample("napari-blind-decon", "stack")
    for stop in (lambda: user.press("Cancel"), user.close_dock):
        user.press("Run", wait=False)
        assert user.session.worker.running
        stop()
        user.wait_for_threads()
    assert user.names == [layer.name]


def test_the_3d_psf_is_exported_as_beads(user, deep, tmp_path):
    user.viewer.add_image(deep.movie, scale=(1, 100, 100), units=("pixel", "nm", "nm"))
    user.press("Run")
    assert not user.button("Export as beads…").isEnabled()
    user.form.show(OPTICS)
    user.press("Fit 3D PSF")
    user.dock.export.z_step.value = 250
    user.press("Export as beads…", file=tmp_path / "beads.tif")
    beads = tifffile.imread(tmp_path / "beads.tif")
    assert (len(beads), beads.max(axis=(1, 2)).argmax()) == (21, pytest.approx(10, abs=1))
    unblinking = np.repeat(deep.movie[:1, :40], 12, axis=0)
    user.press("Open movie…", file=write_stack(tmp_path / "z.tif", unblinking, step_nm=200))
    user.dock.picture.psf.value = next(iter(user.session.open_movies.movies[0].layers))
    user.press("Export PSF for this stack…", file=tmp_path / "sized.tif")
    assert tifffile.imread(tmp_path / "sized.tif").shape == (12, 40, 57)
