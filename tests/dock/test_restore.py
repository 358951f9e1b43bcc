"""The second widget, and the way to it from the first."""

import numpy as np
import pytest
import tifffile
from helpers import OPTICS, SMALL, likeness, write_stack

from napari_blind_decon import load_report
from napari_blind_decon.gui.restore.psf_choice import THEORETICAL
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still

PAINTED = False
POINTER = "A picture or z-stack? Deconvolve an image…"


def test_from_a_movie_to_a_saved_picture(user, movie, tmp_path):
    counts, dye = (volume[0] for volume in still(Still(SMALL.optics, (1, 90, 500), radius=15)))
    assert user.button(POINTER).isHidden()
    user.press("Run")
    user.press("Open movie…", file=write_stack(tmp_path / "still.tif", counts, "YX", None))
    assert not user.button(POINTER).isHidden()
    user.press(POINTER, file=tmp_path)
    widget = user.tool("Deconvolve an image")
    assert (widget.picture.value.name, widget.psf.box.native.currentText()) == ("still", "2D PSF of cell")
    user.viewer.dims.set_point(0, 100)  # a frame of the movie, far past the picture
    user.press("Preview", within=widget)
    assert user.viewer.dims.point[0] == 0
    preview = user.layer("preview")
    left = round(preview.translate[-1] / 100)
    assert (preview.data.shape, user.shown) == ((1, 90, 384), ["still", "preview [still]"])
    assert likeness(preview.data, dye[:, left : left + 384]) > likeness(counts, dye) + 0.05
    widget.sharpness.value = -3
    user.qtbot.waitUntil(lambda: user.layer("preview") is not preview, timeout=60_000)
    assert user.layer("preview").data.std() < preview.data.std()
    user.press("Run", within=widget)
    assert user.shown == ["still", "restored [still]"]
    assert "preview [still]" not in user.names
    user.press("Save…", within=widget)
    saved = tmp_path / "still_restored"
    np.testing.assert_array_equal(tifffile.imread(saved / "restored.tif"), user.layer("restored").data[0])
    assert load_report(saved / "report.json").settings.sharpness == -3


@pytest.mark.parametrize("reader", ["napari-blind-decon", "napari"])
def test_a_stack_gets_its_axes_from_its_file_and_shows_xz(user, tmp_path, reader):
    counts, dye = still(Still(Optics(sample_index=1.518), (12, 40, 44), 200, radius=24, beyond=3))
    path = write_stack(tmp_path / "z.tif", np.stack([counts, counts[..., ::-1]], 1), "ZCYX", 200)
    widget = user.tool("Deconvolve an image")
    user.viewer.open(path, plugin=reader)
    user.press("Run", within=widget)
    assert "Choose a PSF" in widget.message.text()
    widget.psf.value = THEORETICAL
    widget.form.show({"na": 1.4, "wavelength": 670})
    user.press("Run", within=widget)
    image = user.layer("restored").data
    assert min(likeness(image[:, 0], dye), likeness(image[:, 1, :, ::-1], dye)) > 0.8
    assert widget.answer.sections[0].shape == widget.answer.sections[1].shape == (12, 44)
    assert not widget.sections.isHidden()


def test_a_series_gets_its_typed_size_and_keeps_its_legend(user, tmp_path):
    counts = still(Still(Optics(sample_index=1.518), (1, 40, 44), radius=24))[0][0]
    stated = {"axes": "TCYX", "TimeIncrement": 2.5, "Channel": {"Name": ["actin", "DNA"], "Color": [0xFF00FF, 0xFFFF]}}
    series = np.array([[counts, counts[::-1]]] * 3)
    tifffile.imwrite(tmp_path / "a.tif", series, ome=True, photometric="minisblack", metadata=stated)
    widget = user.tool("Deconvolve an image")
    (source,) = user.viewer.open(tmp_path / "a.tif", plugin="napari-blind-decon")
    widget.psf.value = THEORETICAL
    widget.form.show({"na": 1.4, "wavelength": 670, "pixel_size": "0.1 µm", "sample_index": 1.518})
    user.press("Run", within=widget)
    assert (widget.headline.text().startswith("Doubtful"), widget.details.toggle.isChecked()) == (True, True)
    widget.form.show({"wavelengths": "670, 670"})
    user.press("Run", within=widget)
    assert widget.answer.restoration.report.verdict == "reliable", widget.summary.line.text()
    assert user.names == user.shown == ["a", "restored actin [a]", "restored DNA [a]"]
    for layer in user.viewer.layers:
        assert (layer.scale.tolist(), str(layer.units[0]), str(layer.units[-1])) == (
            [2.5, 1, 100, 100], "second", "nanometer",
        )  # fmt: skip
    _, actin, dna = user.viewer.layers
    assert [layer.colormap.colors[-1].tolist() for layer in (actin, dna)] == [[0, 1, 0, 1], [0, 0, 1, 1]]
    assert likeness(actin.data[1, 0], dna.data[1, 0, ::-1]) > 0.97
    assert user.viewer.canvas.overlays.scale_bar.visible and user.viewer.layers.extent.units is not None
    source.scale = (2.5, 1, 200, 100)
    user.press("Run", within=widget)
    assert "must be square" in widget.message.text()


def test_cancel_and_closing_leave_no_layer(user):
    (layer,) = user.viewer.open_sample("napari-blind-decon", "stack")
    frame, widget = user.viewer.window.add_plugin_dock_widget("napari-blind-decon", "Deconvolve an image")
    widget.psf.value = THEORETICAL
    for stop in (lambda: user.press("Cancel", within=widget), frame.destroyOnClose):
        user.press("Run", within=widget, wait=False)
        assert widget.worker.running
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
    widget = user.tool("Deconvolve an image")
    user.press("Open…", file=write_stack(tmp_path / "z.tif", deep.movie[:12, :40], step_nm=200), within=widget)
    user.press("Export PSF for this stack…", file=tmp_path / "sized.tif", within=widget)
    assert tifffile.imread(tmp_path / "sized.tif").shape == (12, 40, 57)
