"""A z-stack of beads, as people record it."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import DEEP, is_sound, paired
from pylibCZIrw import czi

import napari_blind_decon as nbd
from napari_blind_decon.io.reading.psf import load_psf
from napari_blind_decon.model.images.beads import averaged_beads
from napari_blind_decon.simulate.optics import spot_images

Z_NM = np.arange(-700.0, 701, 50)
GOOD = [(30.2, 28.7, 0, 3e4), (16.4, 60.1, 70, 2.5e4), (52.3, 58.5, -120, 2e4)]  # y, x, z and photons


def stack_of(beads, optics=DEEP.optics, glow=0, seed=0):
    radius = optics.radius
    light = np.zeros((len(Z_NM), 70 + 2 * radius, 80 + 2 * radius)) + 10 + glow * np.exp(-Z_NM / 500)[:, None, None]
    for y, x, z, photons in beads:
        images = spot_images(optics, np.zeros((len(Z_NM), 2)), Z_NM + z, np.tile([y % 1, x % 1], (len(Z_NM), 1)))
        light[:, int(y) : int(y) + 2 * radius + 1, int(x) : int(x) + 2 * radius + 1] += photons * images
    return (100 + np.random.default_rng(seed).poisson(light[:, radius:-radius, radius:-radius])).astype(np.uint16)


def error_of(average, optics=DEEP.optics):
    """Against a true bead near the focus, at its best place."""
    near, half, errors = np.abs(average.z_nm) <= 400, 9, []
    middle = average.images.shape[1] // 2
    ours = np.fft.fft2(average.images[near, middle - half : middle + half + 1, middle - half : middle + half + 1])
    cut = slice(optics.radius - half, optics.radius + half + 1)
    for z in range(-300, 301, 20):
        true = np.fft.fft2(
            spot_images(optics, np.zeros((len(ours), 2)), average.z_nm[near] + z, np.zeros((len(ours), 2)))[:, cut, cut]
        )
        cross = np.fft.fftshift(np.sum(ours * true.conj(), axis=0))
        best = np.abs(np.fft.ifft2(cross, (400, 400))).max() * 400**2 / np.linalg.norm(ours) / np.linalg.norm(true)
        errors.append(np.sqrt(1 - best**2))
    return min(errors)


@pytest.mark.parametrize(
    ("others", "found"),
    [([], 3), ([(3.2, 20, 0, 6e4)], 4), ([(55, 18, 0, 3e4), (56.5, 20.5, 0, 3e4)], 4)],
    ids=["clean", "brightest at the edge", "a clump"],
)
def test_the_good_beads_are_registered_and_averaged(others, found):
    average = averaged_beads(stack_of(GOOD + others), 50)
    assert (average.found, average.agreed, average.faults) == (found, 3, ())
    assert error_of(average) < 0.05


def test_hot_pixels_rays_and_a_fading_glow_leave_no_mark():
    stack = stack_of(GOOD[:1], glow=30)
    stack[:, 50, 12] += 20_000
    stack[:, 33, 34] += 3000
    stack[9, 10, 60] = 60_000
    average = averaged_beads(stack, 50)
    assert (average.found, error_of(average) < 0.06) == (1, True)
    assert np.ptp(average.images[:, :3, :3].mean(axis=(1, 2))) < 0.01 * average.images.max()


def test_both_lobes_of_a_helix_are_one_bead():
    optics = replace(DEEP.optics, helix_zones=3, astigmatism=0)
    average = averaged_beads(stack_of([(35, 40, 0, 2e5)], optics), 50)
    assert (average.found, error_of(average, optics) < 0.1) == (1, True)


@pytest.mark.parametrize(
    ("fault", "stack"),
    [
        ("saturated", lambda: np.minimum(stack_of(GOOD), 600)),
        ("cut", lambda: stack_of([(5, 30, 0, 3e4)])),
        ("dim", lambda: stack_of([(30, 30, 0, 1500)])),
    ],
)
def test_beads_at_fault_are_blamed_and_not_the_movie(deep, fault, stack):
    report = nbd.deconvolve(deep.movie[:60], pixel_size=100, psf=stack(), z_step=50).report
    assert report.verdicts.z == "doubtful"
    assert f"beads {fault}" in [ground.code for ground in report.grounds]
    assert "sparser" not in " ".join(report.reasons)


def test_a_stack_with_no_bead_is_refused():
    with pytest.raises(nbd.InputError, match="No bead"):
        averaged_beads(stack_of([]), 50)


def test_an_ome_stack_needs_no_step_and_says_how_many_agreed(deep, tmp_path):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 50, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(tmp_path / "beads.tif", stack_of(GOOD), ome=True, metadata={"axes": "ZYX", **sizes})
    found = nbd.localize(deep.movie, pixel_size=100, psf=tmp_path / "beads.tif")
    rows, molecules, jaccard = paired(found.molecules, deep.molecules)
    assert np.polyfit(deep.z_nm[molecules], found.molecules["z"][rows], 1)[0] == pytest.approx(1, abs=0.06)
    assert (jaccard > 0.85, is_sound(found.report)) == (True, True)
    assert "Of 3 bead(s) found, 3 were" in " ".join(found.report.notices)


def test_a_czi_stack_states_its_step(tmp_path):
    with czi.create_czi(str(tmp_path / "beads.czi")) as file:
        for z, plane in enumerate(stack_of(GOOD)):
            file.write(plane[..., None], plane={"Z": z})
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=5e-8)
    assert load_psf(tmp_path / "beads.czi").z_step_nm == 50


def helix(apart):
    return lambda z: apart / 2 * np.exp(1j * z / 1500)


def tetrapod(z):
    """Its lobes part so fast that their tracks are dotted."""
    return np.sign(z) * (z / 700) ** 2 * 34 * (1 if z > 0 else 1j)


def with_lobes(lobe_at, beads, shape=(190, 210)):
    y, x = np.indices(shape)
    light = np.zeros((len(Z_NM), *shape))
    for plane, z in enumerate(Z_NM):
        for row, column, height in beads:
            for lobe in (lobe_at(z), -lobe_at(z)):
                light[plane] += height * np.exp(-(np.abs(y - row + 1j * (x - column) - lobe) ** 2) / (2 * 1.4**2))
    return light


@pytest.mark.parametrize("lobe_at", [helix(14), helix(40), tetrapod], ids=["helix", "wide helix", "tetrapod"])
@pytest.mark.parametrize(
    "beads", [[(90, 100, 900)], [(48, 50, 900), (52, 135, 700), (138, 95, 800)]], ids=["one", "three"]
)
def test_lobes_far_apart_are_one_bead(lobe_at, beads):
    step = 2 if lobe_at is tetrapod else 1
    stack = 100 + np.random.default_rng(0).poisson(10 + with_lobes(lobe_at, beads)[::step])
    average = averaged_beads(stack, 50 * step)
    assert (average.found, average.agreed) == (len(beads), len(beads))
    middle = average.images.shape[1] // 2
    true = with_lobes(lobe_at, [(middle, middle, 1)], average.images.shape[1:])[::step]
    assert np.corrcoef(average.images.ravel(), true.ravel())[0, 1] > 0.98
    assert true.sum() > 0.99 * with_lobes(lobe_at, [(90, 100, 1)])[::step].sum()
