"""PSFs with lobes: fitting them, and finding their masks blind."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import centred_error, write_movie
from scipy import ndimage, spatial

from napari_blind_decon import InputError, deconvolve, localize
from napari_blind_decon.calibrate import camera_method
from napari_blind_decon.calibrate.masks import fit as mask_fit
from napari_blind_decon.calibrate.masks.learn import first_psf
from napari_blind_decon.model.haze import Haze
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.pupil import DEPTH, Pupil, states_of
from napari_blind_decon.model.zernike import zernike
from napari_blind_decon.pipeline.aids import masks_of
from napari_blind_decon.simulate import Acquisition, Optics, simulate
from napari_blind_decon.simulate.movie import SAMPLE_HELIX
from napari_blind_decon.simulate.optics import pupil_of, spot_images

OPTICS = {"na": 1.3, "wavelength": 670, "immersion_index": 1.518, "sample_index": 1.518}
HELIX = replace(SAMPLE_HELIX, frames=200)
TETRAPOD = replace(HELIX, optics=Optics(aperture=1.3, tetrapod=-1.1, astigmatism=0.9), photons=12000, frames=140)


def scores(table, truth):
    """The share of false rows and of missed molecules away from the edge, and z's slope and scatter."""
    found, true = (
        np.column_stack([100.0 * table["frame"], table["y"], table["x"]]),
        truth.molecules[:, :3] * [100, 1, 1],
    )
    for reach in (10, 3):
        distance, nearest = spatial.KDTree(true).query(found)
        found -= np.median((found - true[nearest])[distance < reach], axis=0)
    distance, nearest = spatial.KDTree(true).query(found)
    inner, due = (np.all((rows[:, 1:] > 5) & (rows[:, 1:] < 74), axis=1) for rows in (found, true))
    hit = inner & (distance < 2)
    shares = 1 - hit.sum() / inner.sum(), 1 - len(set(nearest[hit]) & set(np.flatnonzero(due))) / due.sum()
    if "z" not in table.dtype.names:
        return shares
    z, ours = truth.z_nm[nearest[hit]], table["z"][hit]
    line = np.polyfit(z, ours, 1)
    return *shares, abs(line[0]), np.median(np.abs(ours - np.polyval(line, z)))


@pytest.fixture(scope="module")
def helix():
    truth = simulate(HELIX)
    return truth, deconvolve(truth.movie, pixel_size=100)


def test_the_true_stack_fits_whole_molecules(tmp_path):
    truth, z = simulate(TETRAPOD), np.arange(-800, 801, 40.0)
    stack = spot_images(TETRAPOD.optics, np.zeros((len(z), 2)), z, np.zeros((len(z), 2)))
    false, missed, slope, scatter = scores(localize(truth.movie, psf=stack, z_step=40, pixel_size=100).molecules, truth)
    assert (false < 0.03, missed < 0.1, scatter < 20) == (True, True, True)
    assert slope == pytest.approx(1, abs=0.03)


def test_run_alone_says_so_and_lists_no_lobes(helix, tmp_path):
    truth, result = helix
    notices = " ".join(result.report.notices)
    assert ("double helix" in notices, "the NA and the wavelength" in notices) == (True, True)
    result.save(tmp_path, psf_only=True)
    false, missed = scores(localize(truth.movie, psf=tmp_path, pixel_size=100).molecules, truth)
    assert (false < 0.03, missed < 0.1) == (True, True)


def test_z_comes_from_a_helix_that_was_found_blind(helix, tmp_path):
    truth, result = helix
    deep = result.with_z(**OPTICS)
    assert deep.report.depth.mask_phase
    assert "the NA and the wavelength" not in " ".join(deep.report.notices)
    deep.save(tmp_path, psf_only=True)
    found = localize(truth.movie, psf=tmp_path, pixel_size=100)
    false, missed, slope, scatter = scores(found.molecules, truth)
    assert (false < 0.03, missed < 0.1, scatter < 20) == (True, True, True)
    assert slope == pytest.approx(1, abs=0.05)
    usual = np.ptp(np.quantile(truth.z_nm, [0.03, 0.97])) * slope
    assert np.ptp(deep.report.depth.z_range_nm) > 1.05 * usual  # it reaches beyond all but the rarest depths
    # A free mask leaves z's scale far less sure than the pupil's few terms would.
    by_mask, by_terms = (deep.report.evidence[f"depth_scale_{name}"] for name in ("by_mask", "noise"))
    assert by_terms < by_mask < 0.03
    assert abs(slope - 1) < 2 * deep.report.depth.scale_error
    assert found.report.depth.mask_phase == deep.report.depth.mask_phase
    assert len(masks_of(str(tmp_path))) == 1


def test_a_tetrapod_is_found_from_its_file(tmp_path):
    truth, line = simulate(TETRAPOD, 1), np.linspace(-1, 1, 100)
    square, angle = line**2 + line[:, None] ** 2, np.arctan2(line[:, None], line)
    tifffile.imwrite(tmp_path / "mask.tif", (2.2 - 3.5 * (4 * square - 3)) * square * np.cos(2 * angle + 1))
    movie = write_movie(tmp_path / "a.tif", truth.movie)
    found = localize(movie, fit_z=True, refit=False, mask=tmp_path / "mask.tif", **OPTICS)
    false, missed, slope, _ = scores(found.molecules, truth)
    assert (false < 0.04, missed < 0.12) == (True, True)
    assert slope == pytest.approx(1, abs=0.06)


def test_a_mask_in_grey_levels_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", np.zeros((30, 30), np.uint8))
    with pytest.raises(InputError, match="radians"):
        masks_of(str(tmp_path / "mask.tif"))


def test_the_mask_fit_has_the_gradient_of_its_cost(monkeypatch):
    rng, bare = np.random.default_rng(0), pupil_of(Optics(coma=0.3))
    pupil = bare.with_plate(np.exp(1j * np.angle(bare.points)))
    states = states_of(np.array([-300.0, 200]))
    images = mask_fit.Images(bare.images(states, 15), rng.uniform(0.5, 1, (2, 29, 29)), 15)
    minimize = mask_fit.optimize.minimize

    def checked(cost, start, **options):
        at, way = [[0.02], [0.002]] * rng.standard_normal((2, len(start)))
        assert cost(at + way)[0] - cost(at - way)[0] == pytest.approx(2 * cost(at)[1] @ way, rel=0.02)
        return minimize(cost, start, **options)

    monkeypatch.setattr(mask_fit.optimize, "minimize", checked)
    assert mask_fit.fit_mask(pupil, images, states[:, :3], 60, lambda: None).misfits.max() < 0.01


@pytest.mark.parametrize("halves_agree", [False, True])
def test_two_lobes_in_a_crowd(halves_agree, monkeypatch):
    """Where they blink, and not how they look, rules the plain ℓ₄ norm here. Both halves may find that same answer."""
    if halves_agree:
        monkeypatch.setattr(camera_method, "psf_error", lambda *_: 0.1)
    truth = simulate(Acquisition(Optics(ghost=(3, -5, 0.7)), 400, (56, 56), 4))
    psf = deconvolve(truth.movie, refit=False).psf
    assert centred_error(psf, truth.psf) < 0.09
    assert (
        psf[np.hypot(*np.indices(psf.shape) - len(psf) // 2) > 11].sum() < 0.06
    )  # where errors of the phase put light


def test_a_mask_that_only_explains_neighbours_is_given_up_at_once(deep, monkeypatch):
    stages = set()
    monkeypatch.setattr(
        "napari_blind_decon.calibrate.candidates.through_mask", lambda *_: pytest.fail("it was refined")
    )
    deconvolve(deep.movie[:100], on_progress=lambda update: stages.add(update.stage))
    assert "Looking for a phase mask" in stages


def wide_tetrapod(microscope, depth_um):
    """This mask throws its lobes further out than a usual one does."""
    bare = Pupil(microscope, samples=48).focused_at(depth_um)
    return bare.with_plate(np.exp(1j * (2.5 * zernike(6, bare.points) - 2.2 * zernike(12, bare.points))))


def lobed_images():
    z = np.linspace(-800, 800, 9)
    return spot_images(TETRAPOD.optics, np.zeros((len(z), 2)), z, np.zeros((len(z), 2)))


def test_lobes_that_are_too_faint_to_fit_are_no_haze():
    rng, images = np.random.default_rng(0), lobed_images()
    frames = rng.standard_normal((45, 64, 70))
    for frame, image in zip(frames, np.tile(images, (5, 1, 1)), strict=True):
        lit = rng.poisson(0.008, frame.shape) - 0.008
        frame += ndimage.convolve(lit, 5 * image / np.linalg.norm(image), mode="wrap")
    as_one_lobe, as_they_are = (Haze.measured(frames, 1.2, 4, lobed).burden(4) for lobed in (None, images))
    assert as_one_lobe > 2
    assert as_they_are < as_one_lobe / 5


def test_what_is_finer_than_a_whole_molecule_is_no_haze():
    rng = np.random.default_rng(0)
    errors = 20 * ndimage.gaussian_filter(rng.standard_normal((45, 64, 70)), (0, 2.6, 2.6))
    frames = errors + rng.standard_normal(errors.shape)
    assert Haze.measured(frames, 1.2).burden(1.2) > 5
    assert Haze.measured(frames, 1.2, 5, lobed_images()).burden(1.2) < 0.3


@pytest.mark.parametrize("sample_index", [1.518, 1.33])
def test_a_first_psf_holds_far_lobes_and_no_molecule_is_below_the_coverslip(sample_index):
    true = wide_tetrapod(Microscope(1.45, 670, 1.518, sample_index, 110), 2.4)
    states = states_of(np.linspace(-1000, 1000, 31))
    # Spots don't show the focus's height, so a first mask is at the usual one.
    first = mask_fit.MaskFit(true.focused_at(0.5), states, np.zeros(len(states)))
    assert first.pupil.values[DEPTH] == 0.5
    psf = first_psf(first, "z", np.array([[0.0, 0], [63, 63]]))
    ends = states[[0, -1]]
    assert max(map(psf_error, psf.at_depths(ends[:, 2]), true.images(ends, 63)[:, ::2, ::2])) < 0.16


def test_a_mask_that_throws_light_away_at_one_end_does_not_tilt_the_photons():
    bare = Pupil(Microscope(1.3, 670, 1.518, 1.518, 100), samples=48)
    radius = np.abs(bare.points)
    helix = (2 * np.floor(3 * radius**2) + 1) * np.angle(bare.points)
    # The rim's light lands about at the image's edge, and so is inside it at one end of z alone.
    pupil = bare.with_plate(np.exp(1j * np.where(radius < 0.8, helix, 26 * radius)))
    states = states_of(np.linspace(-700, 700, 15))
    psf = first_psf(mask_fit.MaskFit(pupil, states, np.zeros(len(states))), "z", np.array([[0.0, 0], [63, 63]]))
    low, high = psf.at_depths(states[[0, -1], 2]).sum(axis=(1, 2))
    assert low == pytest.approx(high, rel=0.06)
