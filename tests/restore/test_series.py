"""Time points can be compared, none is lost, and the file's legend is kept."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import likeness
from scipy import ndimage

from napari_blind_decon import restore
from napari_blind_decon.io.legend import Legend
from napari_blind_decon.io.reading.picture import open_picture
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate.still import GAIN, bead_stack, recorded

FORMATS = Path(__file__).parents[3] / "shared" / "data" / "formats"
NAMES = ("α-tubulin", 'a "<b>" & c')


@pytest.fixture(scope="module")
def small(picture):
    """The PSF, the photons and the dye."""
    setup, _, dye = picture
    psf = bead_stack(setup, np.zeros(1))[0]
    return psf, ndimage.convolve(dye * 1500 / dye.max(), psf)[20:84, 20:90], dye[20:84, 20:90]


def test_an_even_rise_is_light(small):
    psf, photons, dye = small
    rises = np.array([200, 0, 400, 100])
    done = restore(recorded(photons + rises[:, None, None], np.random.default_rng(0)), psf, axes="TYX")
    means = done.image.mean(axis=(1, 2))
    np.testing.assert_allclose(means - means[1], GAIN * rises, atol=8)
    assert min(likeness(image, dye) for image in done.image) > 0.85


@pytest.mark.parametrize("lit", [0, 4])
def test_a_signal_at_one_time_point_is_restored_as_on_its_own(small, lit):
    psf, photons, dye = small
    series = recorded(photons * (np.arange(5) == lit)[:, None, None], np.random.default_rng(0))
    whole, alone = restore(series, psf, axes="TYX"), restore(series[lit], psf)
    assert whole.report.restored[0].steps == alone.report.restored[0].steps > 5
    assert likeness(whole.image[lit], dye) > likeness(alone.image, dye) - 0.001


def test_a_channel_that_skips_time_points_is_kept(small):
    psf, photons, _ = small
    counts = recorded(photons, np.random.default_rng(0))
    done = restore(np.array([[counts, counts * (time != 1)] for time in range(3)]), psf, axes="TCYX")
    np.testing.assert_array_equal(done.image[::2, 1], done.image[::2, 0])
    assert (done.image[0, 1].any(), done.image[1, 1].any()) == (True, False)
    assert "Channel 1: 1 of the 3 time points are blank, and stay so." in done.report.notices


def test_saturation_at_any_time_point_is_a_doubt(small):
    psf, photons, _ = small
    series = recorded(photons * np.array([1, 1, 1, 6])[:, None, None], np.random.default_rng(0))
    done = restore(np.minimum(series, series[:3].max() + 1), psf, axes="TYX")
    assert "saturated" in [ground.code for ground in done.report.grounds]


@pytest.mark.parametrize("axes", ["TCYX", "CTYX"])
def test_the_time_step_names_and_colours_are_saved(small, tmp_path, axes):
    """The first order is saved for ImageJ, and the second as OME-TIFF."""
    psf, photons, _ = small
    series = recorded(np.broadcast_to(photons[:32, :32], (2, 2, 32, 32)), np.random.default_rng(0))
    channels = {"Name": NAMES, "Color": [0x00FF00FF, -0x7FFF01]}
    stated = {"axes": axes, "TimeIncrement": 250, "TimeIncrementUnit": "ms", "Channel": channels}
    tifffile.imwrite(tmp_path / "a.tif", series, ome=True, photometric="minisblack", metadata=stated)
    restore(tmp_path / "a.tif", psf).save(tmp_path / "both")
    restore(tmp_path / "a.tif", psf, channel=1).save(tmp_path / "second")
    both, second = (open_picture(tmp_path / name / "restored.tif", Progress()) for name in ("both", "second"))
    assert both.legend == Legend(0.25, NAMES, ((0, 255, 0), (255, 128, 0)))
    assert second.legend == Legend(0.25, NAMES[1:], ((255, 128, 0),))
    with tifffile.TiffFile(tmp_path / "both" / "restored.tif") as file:
        if axes == "TCYX":
            assert (file.imagej_metadata["finterval"], file.imagej_metadata["Labels"]) == (0.25, [*NAMES, *NAMES])
        else:
            assert 'TimeIncrement="0.25"' in file.ome_metadata


@pytest.mark.skipif(not FORMATS.is_dir(), reason="the public test data are absent")
@pytest.mark.parametrize(
    ("name", "position", "legend"),
    [
        ("cluster.nd2", None, Legend(10.51055, ("5-FAM/pH 9.0", "FM 4-64/2% CHAPS"), ((120, 233, 15), (254, 1, 0)))),
        ("CD_s_1_t_3_c_2_z_5.czi", None, Legend(60.075, ("LED555", "LED470"), ((255, 126, 0), (0, 255, 51)))),
        ("sweep.lif", 2, Legend(80.91)),
    ],
)
def test_the_makers_legends(name, position, legend):
    assert open_picture(FORMATS / name, Progress(), position).legend == legend
