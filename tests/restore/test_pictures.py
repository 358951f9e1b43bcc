"""Restored pictures and stacks against the dye that made them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import likeness, with_pupil
from scipy import ndimage

from napari_blind_decon import Cancelled, restore
from napari_blind_decon.deconvolution.restore import tiles
from napari_blind_decon.deconvolution.restore.solver import Blur, DepthPsfs
from napari_blind_decon.simulate import Optics
from napari_blind_decon.simulate.optics import spot_images
from napari_blind_decon.simulate.still import Still, bead_stack, cell, recorded, still

KNOWN = {"pixel_size": 100, "wavelength": 670}


def flat_psf(setup):
    return bead_stack(setup, np.zeros(1))[0]


def test_the_blur_has_its_transpose():
    rng = np.random.default_rng(0)
    blur = Blur(DepthPsfs(rng.random((2, 5, 7, 7)), np.array([1, 6])), (8, 17, 22), 1)
    dye, picture = rng.random(blur.padded, np.float32), rng.random(blur.shape, np.float32)
    assert np.sum(blur(dye) * picture) == pytest.approx(np.sum(dye * blur.back(picture)), rel=1e-4)


def test_a_stack_is_restored_to_its_edges(stack, restored):
    _, counts, dye = stack
    image, inner = restored.image, np.zeros(dye.shape, bool)
    inner[3:-3, 5:-5, 5:-5] = True
    assert (image.shape, image.dtype, restored.report.verdict) == (counts.shape, np.float32, "reliable")
    assert image.min() >= 0
    assert likeness(counts, dye) < 0.62 < 0.9 < likeness(image[inner], dye[inner])
    assert likeness(image[~inner], dye[~inner]) > 0.84


def test_the_stack_decides_which_side_is_up(stack, restored):
    setup, counts, _ = stack
    turned = restore(counts[::-1], with_pupil(setup.optics), z_step=150)
    (first,), (second,) = restored.report.restored, turned.report.restored
    assert (first.reversed, second.reversed) == (False, True)
    assert min(first.side_lead, second.side_lead) > 3
    assert likeness(turned.image[::-1], restored.image) > 0.98


def test_a_flickering_lamp_is_evened_out(stack, restored):
    setup, counts, _ = stack
    lamp = 1 + 0.03 * np.random.default_rng(0).standard_normal((len(counts), 1, 1))
    steadied = restore(100 + (counts - 100.0) * lamp, with_pupil(setup.optics), z_step=150, **KNOWN)
    assert steadied.report.verdict == "reliable"
    assert "flickered" in " ".join(steadied.report.notices)
    assert likeness(steadied.image, restored.image) > 0.985


def test_a_recovered_psf_beats_a_flawless_one(found_in_3d, tmp_path):
    """The movie had a cylindrical lens, and the stack has none."""
    found_in_3d.save(tmp_path)
    counts, dye = still(
        Still(Optics(aperture=1.2, coma=0.2, sample_index=1.518), (16, 56, 56), 250, radius=40, beyond=4)
    )
    ours = restore(counts, tmp_path, z_step=250)
    flawless = restore(counts, z_step=250, na=1.2, wavelength=670, pixel_size=100, immersion_index=1.518, refit=False)
    assert "without the movie's cylindrical lens" in " ".join(ours.report.notices)
    assert "theoretical" in " ".join(flawless.report.notices)
    assert likeness(ours.image, dye) > max(likeness(flawless.image, dye) + 0.005, 0.84)


def test_the_psf_follows_the_depth_under_oil():
    optics = Optics(aperture=1.4, sample_index=1.33, focus_um=2.2)
    counts, dye = still(Still(optics, (14, 72, 72), 250, radius=26, beyond=2))
    deep, matched = (restore(counts, with_pupil(optics, sample_index=n), z_step=250) for n in (1.33, 1.518))
    assert deep.report.restored[0].height_nm == 2200
    # Dye is put where it looks sharpest, which under oil is not quite where it lies.
    ours, rival = (
        max(likeness(ndimage.shift(done.image, (z, 0, 0), mode="nearest"), dye) for z in np.arange(0, 1.1, 0.25))
        for done in (deep, matched)
    )
    assert ours > max(rival + 0.02, 0.82)


def test_the_psf_follows_the_field(uneven, uneven_result):
    rng, (height, width) = np.random.default_rng(0), uneven.movie.shape[1:]
    dye, light = cell(np.array([1, height, width]), rng)[0], 0
    for i, j in np.ndindex(5, 5):
        place = np.array([[i, j]]) / 2 - 1
        (psf,) = spot_images(Optics(field_coma=0.6, field_astigmatism=0.6), place, np.zeros(1), np.zeros((1, 2)))
        shares = (np.interp(np.arange(n), np.linspace(0, n - 1, 5), np.eye(5)[k]) for n, k in ((height, i), (width, j)))
        light += ndimage.convolve(dye * np.outer(*shares), psf, mode="constant")
    counts = recorded(2000 * light / light.max(), rng)
    local, single = (likeness(restore(counts, psf).image, dye) for psf in (uneven_result, uneven_result.psf))
    assert local > max(single + 0.005, 0.9)


def test_a_picture_keeps_its_light_and_its_place(picture):
    setup, counts, dye = picture
    done = restore(counts, flat_psf(setup), offset=110)
    assert likeness(done.image, dye) > 0.95
    assert done.image[8:-8, 8:-8].sum() == pytest.approx((counts[8:-8, 8:-8] - 110.0).sum(), rel=0.02)


def test_sharpness_orders_the_detail(picture):
    setup, counts, _ = picture
    detail = [ndimage.laplace(restore(counts, flat_psf(setup), sharpness=s).image).std() for s in (-2, 0, 2)]
    assert detail[0] * 1.05 < detail[1] < detail[2] / 1.02


def test_hot_blank_and_saturated_pixels_leave_no_rings(picture):
    setup, counts, _ = picture
    clean, ceiling = restore(counts, flat_psf(setup)).image, np.quantile(counts, 0.997)
    spoilt = counts.astype(np.float32)
    spoilt[40, 50], spoilt[100, 20], spoilt[70, 90] = 30000, 9000, np.nan
    assert np.abs(restore(spoilt, flat_psf(setup)).image - clean).max() < 0.06 * clean.max()
    around = ndimage.binary_dilation(counts > ceiling, iterations=5) & (counts < 0.6 * ceiling)
    errors = (restore(np.minimum(counts, int(ceiling)), flat_psf(setup)).image - clean)[around]
    assert errors.std() < 0.015 * clean.max()


@pytest.mark.parametrize(("shape", "options"), [((1, 230, 200), {}), ((16, 40, 200), {"z_step": 150})])
def test_tiles_leave_no_seams(stack, shape, options, monkeypatch):
    setup = replace(stack[0], shape=shape, peak=400)
    counts, psf = np.squeeze(still(setup)[0]), with_pupil(setup.optics)
    whole = restore(counts, psf, **options).image
    monkeypatch.setattr(tiles, "LARGEST_SIDE", 120)
    tiled = restore(counts, psf, **options).image
    by_column = np.sqrt(np.square(tiled - whole).reshape(-1, whole.shape[-1]).mean(axis=0))
    assert 0 < by_column[6:-6].max() < 0.04 * whole.std()


def test_beads_as_recorded_serve_as_the_psf(stack):
    setup, counts, dye = stack
    bead, field = bead_stack(replace(setup, radius=24), np.arange(-16, 17)), np.zeros((33, 120, 130))
    for y, x in ((3, 5), (60, 12), (30, 75)):
        field[:, y : y + 49, x : x + 49] += 2e5 * bead
    done = restore(counts, recorded(field, np.random.default_rng(0)), z_step=150)
    assert "3 were whole and alike" in " ".join(done.report.notices)
    assert likeness(done.image, dye) > 0.85


def test_progress_ends_whole_and_it_can_be_cancelled(picture):
    setup, counts, _ = picture
    updates = []
    restore(counts, flat_psf(setup), on_progress=updates.append)
    assert updates[-1].done == updates[-1].total > 0
    seen = []
    with pytest.raises(Cancelled):
        restore(counts, flat_psf(setup), on_progress=seen.append, should_stop=lambda: len(seen) > 4)
    assert len(seen) < len(updates)
