"""Oblong pixels and a folder of separate movies are refused, with the remedy. The parts of one movie still join."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from files.writers import FRAMES
from helpers import SMALL, write_movie
from scipy import ndimage

from napari_blind_decon import InputError, deconvolve, localize, open_movie
from napari_blind_decon.cli import main
from napari_blind_decon.io.reading.psf import load_psf
from napari_blind_decon.simulate import simulate

OBLONG = {
    "ImageJ": {"imagej": True, "resolution": (10, 5), "metadata": {"unit": "um", "axes": "TYX"}},
    "ImageJ with a unit for y": {
        "imagej": True,
        "resolution": (10, 0.005),
        "metadata": {"unit": "um", "yunit": "nm", "axes": "TYX"},
    },
    "OME": {"ome": True, "metadata": {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "axes": "TYX"}},
    "tags": {"resolution": (1e5, 5e4), "resolutionunit": "centimeter"},
}


@pytest.mark.parametrize("form", OBLONG)
def test_oblong_pixels_are_refused_even_where_their_width_is_given(tmp_path, form):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES, **OBLONG[form])
    for job in (lambda: localize(path), lambda: deconvolve(open_movie(path), pixel_size=100, rows=(0, 14))):
        with pytest.raises(InputError, match=r"100 nm wide but 200 nm high.*Bin"):
            job()
    done = CliRunner().invoke(main, ["run", str(path), "-o", str(tmp_path / "out")])
    assert (done.exit_code, "200 nm high" in done.output) == (2, True)
    assert "200 nm high" in CliRunner().invoke(main, ["info", str(path)]).output


def test_a_psf_with_oblong_pixels_keeps_its_true_shape(tmp_path):
    y, x = np.mgrid[-10:11, -20:21]
    spot = np.exp(-((200 * y) ** 2 + (100 * x) ** 2) / (2 * 300**2)).astype(np.float32)
    tifffile.imwrite(tmp_path / "psf.tif", spot, imagej=True, resolution=(10, 5), metadata={"unit": "um"})
    image = load_psf(tmp_path / "psf.tif").image
    np.testing.assert_allclose(image, image.T, atol=0.002 * image.max())


@pytest.fixture(scope="module")
def cells(truth):
    return [truth.movie, *(simulate(replace(SMALL, frames=100), seed).movie for seed in (2, 3))]


def folder_of(folder, names, movies):
    for name, movie in zip(names, movies, strict=True):
        write_movie(folder / f"{name}.tif", movie.astype(np.float32))
    return folder


@pytest.mark.parametrize("names", [("cell1", "cell2", "cell3"), ("cell", "cell_1", "cell_2")])
@pytest.mark.parametrize("has_parts", [False, True])
def test_cells_in_a_folder_are_refused_unless_joined(tmp_path, cells, names, has_parts):
    movies = [*np.split(cells[0], 2), cells[1]] if has_parts else cells
    folder = folder_of(tmp_path, names, movies)
    for job in (open_movie, localize, deconvolve):
        with pytest.raises(InputError, match=r"separate movies.*join=True"):
            job(folder)
    np.testing.assert_array_equal(open_movie(folder, join=True), np.concatenate(movies))


@pytest.mark.parametrize("seams", [(40, 90), (65, 121), (9, 30)])
def test_the_parts_of_one_movie_join(tmp_path, truth, seams):
    folder = folder_of(tmp_path, ("cell1", "cell2", "cell3"), np.split(truth.movie, seams))
    np.testing.assert_array_equal(open_movie(folder), truth.movie)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_cells_are_told_apart_by_their_outlines(tmp_path, seed):
    """A molecule or two in each frame, over a glow that is each cell's own."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((48, 56))

    def cell(frames):
        glow = ndimage.gaussian_filter(rng.normal(size=y.shape), 4)
        spots = [np.exp(-((y - v) ** 2 + (x - u) ** 2) / 3) for v, u in rng.uniform(0, 48, (frames, 2))]
        return rng.poisson(50 + 3 * glow / glow.std() + 400 * np.array(spots))

    assert len(open_movie(folder_of(tmp_path, ("a1", "a2", "a3"), np.split(cell(300), 3)))) == 300
    with pytest.raises(InputError, match="separate movies"):
        open_movie(folder_of(tmp_path, ("a1", "a2", "a3"), [cell(100) for _ in range(3)]))


def test_parts_that_are_named_so_join_across_a_pause(tmp_path, truth):
    assert len(open_movie(folder_of(tmp_path, ("spool", "spool_X2"), (truth.movie[:60], truth.movie[75:])))) == 115


def test_files_of_different_pixel_sizes_are_no_parts(tmp_path):
    for name, size in (("a1.tif", 100), ("a2.tif", 160)):
        write_movie(tmp_path / name, FRAMES, size)
    with pytest.raises(InputError, match=r"a2\.tif has 160"):
        open_movie(tmp_path)
