"""The microscopes' own formats, and errors that aren't the file's fault."""

import errno
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.writers import FRAMES, assert_reads, dax, picasso_raw, spe
from pylibCZIrw import czi

from napari_blind_decon import InputError, open_movie
from napari_blind_decon.reading.tiff import reader

FLAT = {
    "big.dax": dax,
    "little.dax": partial(dax, order="little"),
    "picasso.raw": picasso_raw,
    "old.SPE": spe,
    "stamped.spe": partial(spe, stamp_bytes=16),
}
ND2 = Path(__file__).parents[3] / "shared" / "data" / "formats" / "cluster.nd2"


@pytest.mark.parametrize("name", FLAT)
def test_flat_formats(tmp_path, name):
    movie = assert_reads(FLAT[name](tmp_path / name, FRAMES))
    assert (movie.pixel_size_nm, movie.notices) == (130 if name.endswith("raw") else None, ())


def test_a_dax_that_is_cut_off_or_has_the_wrong_description(tmp_path):
    path = dax(tmp_path / "a.dax", FRAMES)
    path.write_bytes(path.read_bytes()[:-1000])
    assert "2 " in assert_reads(path, FRAMES[:10]).notices[0]
    dax(tmp_path / "b.dax", FRAMES[:3, :15]).with_suffix(".inf").replace(tmp_path / "a.inf")
    with pytest.raises(InputError, match="belong together"):
        open_movie(path)
    with pytest.raises(InputError, match=r"b\.inf"):
        open_movie(tmp_path / "b.dax")


@pytest.fixture
def czi_file(tmp_path):
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for i, frame in enumerate(FRAMES):
            file.write(frame[..., None], plane={"T": i // 2, "C": i % 2})
        file.write_metadata(scale_x=1.08e-7, scale_y=1.08e-7)
    return tmp_path / "a.czi"


def test_czi(czi_file):
    assert assert_reads(czi_file, FRAMES[1::2], channel=1).pixel_size_nm == 108


def test_a_missing_library_is_named(czi_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    with pytest.raises(InputError, match="pip install pylibCZIrw"):
        open_movie(czi_file)


@pytest.mark.skipif(not ND2.exists(), reason="nothing writes ND2, and the public example isn't here")
def test_nd2():
    import nd2

    movie = assert_reads(ND2, nd2.imread(ND2)[:, 4, 1], plane=4, channel=1)
    with nd2.ND2File(ND2) as file:
        assert movie.facts["z_step"] == pytest.approx(1000 * file.voxel_size().z)


@pytest.mark.parametrize("write", [tifffile.imwrite, dax])
def test_a_movie_that_is_overwritten_while_open(tmp_path, write):
    path = tmp_path / ("a.dax" if write is dax else "a.tif")
    write(path, FRAMES)
    os.utime(path, (0, 0))
    movie = open_movie(path)
    write(path, FRAMES[::-1])
    with pytest.raises(InputError, match="since it was opened"):
        movie[0]


def test_a_movie_may_grow_while_open(tmp_path):
    movie = open_movie(path := dax(tmp_path / "a.dax", FRAMES))
    path.write_bytes(2 * path.read_bytes())
    np.testing.assert_array_equal(np.asarray(movie), FRAMES)


@pytest.mark.parametrize(("error", "raised"), [(MemoryError(), MemoryError), (OSError(errno.EIO, "I/O"), InputError)])
def test_the_machines_faults_are_not_called_damage(tmp_path, monkeypatch, error, raised):
    def fail(*_):
        raise error

    tifffile.imwrite(tmp_path / "a.tif", FRAMES)
    monkeypatch.setattr(reader, "read_page", fail)
    with pytest.raises(raised) as caught:
        open_movie(tmp_path / "a.tif")[0]
    assert "damaged" not in str(caught.value)
