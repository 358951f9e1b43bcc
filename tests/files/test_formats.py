"""Formats that store plain frames, and errors that aren't the file's fault."""

import errno
import os
from functools import partial
from itertools import count

import numpy as np
import pytest
import tifffile
from files.vendor_writers import lif, nd2, sif
from files.writers import FRAMES, assert_reads, dax, frame_by_frame, micromanager_set, ome_set, picasso_raw, spe

from napari_blind_decon import InputError, open_movie
from napari_blind_decon.io.reading import files
from napari_blind_decon.io.reading.tiff import reader
from napari_blind_decon.io.reading.vendors.nikon_optics import multiplies

FLAT = {
    "big.dax": dax,
    "little.dax": partial(dax, order="little"),
    "picasso.raw": picasso_raw,
    "andor.sif": sif,
    "old.SPE": spe,
    "stamped.spe": partial(spe, stamp_bytes=16),
}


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


def folder_of_parts(folder):
    for n, part in enumerate(np.split(FRAMES, 3)):
        frame_by_frame(folder / f"part{n}.tif", part)
    return folder


ON_A_SHARE = {
    "TIFF": lambda folder: frame_by_frame(folder / "a.tif", FRAMES),
    "OME set": lambda folder: ome_set(folder, np.split(FRAMES, 3))[0],
    "Micro-Manager": lambda folder: micromanager_set(folder, FRAMES)[0],
    "folder": folder_of_parts,
    "SIF": lambda folder: sif(folder / "a.sif", FRAMES),
    "LIF": lambda folder: lif(folder / "a.lif", FRAMES[:, None], FRAMES[:, None]),
    "ND2": lambda folder: nd2(folder / "a.nd2", FRAMES),
}


@pytest.mark.parametrize("name", ON_A_SHARE)
def test_a_failed_read_is_an_error_and_never_the_end_of_the_movie(tmp_path, monkeypatch, name):
    """Each read in turn fails once, as Windows reports a share that dropped."""
    path, fetch = ON_A_SHARE[name](tmp_path), files._Disk.fetch
    failing = 0

    def flaky(self, buffer):
        if next(reads) == failing:
            raise OSError(errno.EINVAL, "Invalid argument")
        return fetch(self, memoryview(buffer).cast("B")[:700])  # or one read would take the whole file

    monkeypatch.setattr(files._Disk, "fetch", flaky)
    while True:
        reads = count()
        try:
            frames = np.asarray(open_movie(path, position=1 if name == "LIF" else None))
        except InputError as error:
            assert "may be sound" in str(error)
        else:
            if next(reads) <= failing:
                break
            np.testing.assert_array_equal(frames, FRAMES)  # a read that only served a notice
        failing += 1 + failing // 15
    assert failing > 0
    np.testing.assert_array_equal(frames, FRAMES)


IXON = {"iXon-Output_Amplifier": "Electron Multiplying", "iXon-EMSwitch": "On", "iXon-Gain": "100"}


@pytest.mark.parametrize(
    ("tags", "is_on"),
    [
        ({"Camera": "iXon", **IXON}, True),
        ({key: {"PropVal": value} for key, value in {"Core-Camera": "iXon", **IXON}.items()}, True),
        ({"Camera": "Zyla", "Core-Camera": "iXon", **IXON}, False),
        ({"Camera": "iXon", **IXON, "iXon-Output_Amplifier": "Conventional"}, False),
        ({"Camera": "iXon", **IXON, "iXon-EMSwitch": "Off"}, False),
        ({"Camera": "Evolve", "Evolve-Port": "EM", "Evolve-MultiplierGain": "200"}, True),
        ({"Camera": "Evolve", "Evolve-Port": "EM", "Evolve-MultiplierGain": "1"}, False),
        ({"Camera": "Cam", "Cam-Port": "Multiplication Gain", "Cam-Gain": "2"}, False),
        ({"Camera": "Cam", "Cam-Port": "Electron Multiplied", "Cam-MultiplierGain": "50"}, True),
        ({"Camera": "Cam", "Cam-Port": "Normal", "Cam-MultiplierGain": "50"}, False),
        ({"Camera": "iXon", **IXON, "iXon-Gain": "0.0000"}, False),
    ],
)
def test_only_the_camera_that_took_a_channel_tells_its_em_gain(tmp_path, tags, is_on):
    (path,) = micromanager_set(tmp_path, FRAMES, 2, 12, tags=({"Camera": "Zyla", **IXON}, tags))
    assert ["excess_noise" in open_movie(path, channel=n).facts for n in (0, 1)] == [False, is_on]


def test_the_same_holds_for_ome_and_nd2(tmp_path):
    (path,) = ome_set(tmp_path, [FRAMES])
    detectors = '<Instrument><Detector ID="a" Type="EMCCD"/><Detector ID="b" Type="CMOS"/></Instrument><Image '
    xml = tifffile.tiffcomment(path).replace("<Image ", detectors)
    for used in "ab":
        channel = f'<Channel><DetectorSettings ID="{used}"/></Channel><TiffData'
        tifffile.tiffcomment(path, xml.replace("<TiffData", channel))
        assert ("excess_noise" in open_movie(path).facts) == (used == "a")
    text = "Sample 1:\nReadout Mode: EM Gain 17 MHz\nMultiplier: 300\nSample 2:\nReadout Mode: Normal 1 MHz"
    assert [multiplies(text, channel, 2) for channel in (0, 1)] == [True, False]
