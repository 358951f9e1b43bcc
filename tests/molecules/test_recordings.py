"""Haze, changing light and a real camera's noise don't become molecules."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, paired, write_movie
from scipy import ndimage, spatial

import napari_blind_decon as nbd
from napari_blind_decon.model.haze import Haze
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Optics, simulate
from napari_blind_decon.stack import as_stack

FIELD = replace(SMALL, shape=(56, 62), frames=200, density=0.25)
DIM_CHIP = replace(FIELD, scmos=True, photons=700, background=5, frames=300)


def shares(found, truth):
    """Of the rows away from the edges, those that are false; and of the molecules, those that were found."""
    table, rows = found.molecules, paired(found.molecules, truth.molecules, 2.5)[0]
    inner = (np.minimum(table["y"], 55 - table["y"]) > 4) & (np.minimum(table["x"], 61 - table["x"]) > 4)
    return 1 - inner[rows].sum() / inner.sum(), len(rows) / len(truth.molecules)


@pytest.mark.parametrize("light", [{"glow": 60}, {"wobble": 200}, {"haze": 1.5, "optics": Optics(coma=0.2)}], ids=str)
def test_light_that_is_no_molecule(light):
    truth = simulate(replace(FIELD, **light), 0)
    found = nbd.localize(truth.movie, pixel_size=100)
    false, seen = shares(found, truth)
    assert (false < 0.03, seen > 0.88) == (True, True), (false, seen)
    assert psf_error(found.psf, truth.psf) < 0.06


def test_a_glow_in_frames_that_the_psf_never_saw():
    """The sample of a long movie can miss it, so each block measures its own."""
    plain, glowing = (simulate(replace(FIELD, glow=glow), 1) for glow in (0, 80))
    result = nbd.deconvolve(plain.movie, pixel_size=100)
    result.view.frames = as_stack(glowing.movie)
    found = result.localized(result.settings, Progress())
    assert shares(found, glowing)[0] < 0.02


@pytest.mark.parametrize(
    ("setup", "excess"),
    [
        (DIM_CHIP, 1),
        (replace(FIELD, optics=Optics(pixel_nm=160, wavelength_nm=600), density=0.1), 1),
        (replace(FIELD, emccd=True, gain=15, read_noise=0.3), 2),
    ],
    ids=["dim sCMOS", "undersampled", "EMCCD"],
)
def test_the_gain_and_the_kind_of_camera(setup, excess):
    summary = nbd.localize(simulate(setup, 0).movie, pixel_size=setup.optics.pixel_nm).report.molecules
    assert summary.gain == pytest.approx(setup.gain, rel=0.12 if setup.optics.pixel_nm > 100 else 0.08)
    assert (summary.excess_noise, summary.excess_noise_source) == (excess, "noise")


def dark_movie(setup, seed):
    return simulate(replace(setup, density=0, background=0), seed).movie


def test_each_pixels_offset_and_noise_are_learnt_from_the_movie(result):
    dark, truth = dark_movie(DIM_CHIP, 0), simulate(DIM_CHIP, 0)
    found = nbd.localize(truth.movie, pixel_size=100)
    sensor, variance = found.channel.likelihood.sensor, dark.var(axis=0)
    assert np.corrcoef(sensor.offset_map.ravel(), dark.mean(axis=0).ravel())[0, 1] > 0.85
    assert np.corrcoef(sensor.variance_map.ravel(), variance.ravel())[0, 1] > 0.9
    assert shares(found, truth)[0] < 0.015
    assert not result.channel.likelihood.sensor.maps


def test_a_dark_movie_gives_the_true_offset_and_each_pixels_gain(tmp_path):
    setup = replace(DIM_CHIP, background=150, photons=4000)
    dark, truth = dark_movie(setup, 0), simulate(setup, 0)
    file = write_movie(tmp_path / "dark.tif", dark)
    found = nbd.localize(truth.movie, pixel_size=100, dark=file, columns="4:")
    summary, sensor = found.report.molecules, found.channel.likelihood.sensor
    assert (summary.offset, summary.offset_source) == (pytest.approx(setup.offset, abs=0.3), "dark movie")
    flat = simulate(replace(setup, density=0, background=3000, frames=40), 0).movie.mean(axis=0)
    assert np.corrcoef(sensor.gain_map.ravel(), (flat / ndimage.gaussian_filter(flat, 2))[:, 4:].ravel())[0, 1] > 0.8
    assert found.report.settings.dark == str(file)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda dark, movie: dark[:5], "at least 16"),
        (lambda dark, movie: dark[:, 3:], "same part of the camera"),
        (lambda dark, movie: dark[:, ::-1], "other pixels"),
        (lambda dark, movie: dark + 200, "brighter"),
        (lambda dark, movie: movie, "Something blinks"),
    ],
)
def test_a_dark_movie_that_cannot_be_right_is_refused(tmp_path, spoil, words):
    setup = replace(DIM_CHIP, frames=64, photons=2000)
    movie = simulate(setup, 0).movie
    with pytest.raises(nbd.InputError, match=words):
        nbd.deconvolve(movie, dark=write_movie(tmp_path / "dark.tif", spoil(dark_movie(setup, 0), movie)))


def test_a_bleaching_crowd_gives_the_same_table_backwards():
    movie = simulate(replace(SMALL, density=3, bleaching=3, structure=600, frames=200, haze=0.3), 0).movie
    counts = [
        len(nbd.localize(frames, pixel_size=100, keep_all_frames=True).molecules) for frames in (movie, movie[::-1])
    ]
    assert counts[0] == pytest.approx(counts[1], rel=0.05)


def sparse_and_bright(optics, seed, photons=40_000):
    """The result, and how many rows it has for each molecule: within 6 px of one, and in all.

    A lone row in the outermost pixels is of a molecule just outside, which the truth doesn't list.
    """
    truth = simulate(replace(FIELD, optics=optics, density=0.03, photons=photons, background=5, on_frames=4), seed)
    found = nbd.localize(truth.movie, pixel_size=optics.pixel_nm)
    rows = np.column_stack([1e3 * found.molecules["frame"], found.molecules["y"], found.molecules["x"]])
    nearby = spatial.KDTree(truth.molecules[:, :3] * [1e3, 1, 1]).query(rows)[0] < 6
    inside = np.all((rows[:, 1:] > 0.5) & (rows[:, 1:] < np.subtract(FIELD.shape, 1.5)), axis=1)
    return found, nearby.sum() / len(truth.molecules), (nearby | inside).sum() / len(truth.molecules)


def test_sparse_bright_molecules_are_listed_once():
    assert sparse_and_bright(Optics(coma=0.3), 0)[1] == pytest.approx(1, abs=0.02)
    assert sparse_and_bright(Optics(coma=0.3), 0, photons=10_000)[2] == pytest.approx(1, abs=0.02)


@pytest.fixture(scope="module", params=[Optics(coma=0.3), Optics(pixel_nm=160, wavelength_nm=560)])
def very_bright(request):
    """Several seeds, since which of them go wrong depends on the processor's rounding."""
    return [sparse_and_bright(request.param, seed) for seed in (0, 1, 2)]


def test_very_bright_molecules_give_no_other_rows(very_bright):
    assert [nearby for _, nearby, _ in very_bright] == pytest.approx([1, 1, 1], abs=0.02)
    assert [rows for *_, rows in very_bright] == pytest.approx([1, 1, 1], abs=0.04)


def test_the_wings_of_very_bright_molecules_are_not_taken_for_an_emccds_skew(very_bright):
    assert 2 not in [found.report.molecules.excess_noise for found, *_ in very_bright]


def test_plain_spots_among_many_faint_ones_are_listed():
    """The faint ones look like fine haze, which must not raise the threshold over the plain ones."""
    plain = simulate(replace(FIELD, photons=700, density=0.1, background=20, frames=100), 0)
    faint = simulate(replace(FIELD, photons=150, density=2, background=0, frames=100, filaments=False, read_noise=0), 1)
    found = nbd.localize(plain.movie + faint.movie, pixel_size=100)
    bright = plain.molecules[plain.molecules[:, 3] > 500]
    assert len(paired(found.molecules, bright)[0]) > 0.85 * len(bright)


@pytest.mark.parametrize(("widths", "is_fine"), [((1.5,), True), ((1.5, 3.3, 3.3, 5, 5, 5), False)])
def test_only_a_haze_as_fine_as_spots_may_be_put_down_to_them(widths, is_fine):
    """Faint spots would take up a cell's haze too, and its lumps would then be listed."""
    rng, sigma, shape = np.random.default_rng(0), 1.3, (60, 64, 64)
    blobs = (
        3 * width * ndimage.gaussian_filter(rng.standard_normal(shape), (0, width * sigma, width * sigma))
        for width in widths
    )
    haze = Haze.measured(rng.standard_normal(shape) + sum(blobs), sigma)
    assert (bool(haze), haze.is_fine(sigma)) == (True, is_fine)
