"""A program with what version 0.8.0 added. Edit it only for a break that CHANGELOG.md lists."""

import napari_blind_decon as nbd
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.still import Still, still


def test_a_stack_gives_its_own_psf(tmp_path):
    stack = still(Still(Optics(coma=0.35, sample_index=1.518), (16, 56, 56), radius=20, beyond=3))[0]
    stated = {"z_step": 150, "pixel_size": 100, "wavelength": 670}
    done = nbd.restore(stack, na=1.4, **stated)
    (channel,) = done.report.restored
    assert done.report.aberrations == channel.aberrations
    assert set(channel.aberration_errors) == set(channel.aberrations)
    assert (done.psf.ndim, list(done.psfs)) == (3, [0])
    assert tmp_path / "calibration.h5" in done.save(tmp_path)
    assert nbd.restore(stack, done, **stated).image.shape == stack.shape
    assert nbd.psf_stack(tmp_path, like=stack, z_step=150).shape == stack.shape
    assert nbd.restore(stack, na=1.4, refit=False, **stated).report.aberrations is None
