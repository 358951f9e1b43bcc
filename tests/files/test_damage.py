"""A damaged movie gives the frames that are there and says so, or a clear error. Never silent zeros."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.writers import FRAMES, frame_by_frame, micromanager_set, ndtiff_set, ome_set

from napari_blind_decon import InputError, deconvolve, open_movie
from napari_blind_decon.pipeline.aids import masks_of


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {}, {"compression": "zlib"}])
def test_a_cut_off_file_says_how_many_frames_are_missing(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, **options)
    path.write_bytes(path.read_bytes()[: FRAMES.nbytes * 2 // 3])
    movie = open_movie(path)
    assert 5 <= len(movie) <= 8
    np.testing.assert_array_equal(np.asarray(movie), FRAMES[: len(movie)])
    assert f"{12 - len(movie)} of 12 frames are missing" in movie.notices[-1]


def test_every_cut_of_a_file_without_a_count_is_noticed(tmp_path):
    whole = frame_by_frame(tmp_path / "a.tif", FRAMES[:5]).read_bytes()
    for length in range(1100, len(whole) - 16, 97):
        (tmp_path / "a.tif").write_bytes(whole[:length])
        movie = open_movie(tmp_path / "a.tif")
        np.testing.assert_array_equal(np.asarray(movie), FRAMES[: len(movie)])
        assert "missing" in movie.notices[-1]


def test_directories_are_never_read_as_the_frames_that_a_header_claims(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, description="ImageJ=1.5\nimages=14\nframes=14\n", metadata=None)
    movie = open_movie(tmp_path / "a.tif")
    np.testing.assert_array_equal(np.asarray(movie), FRAMES)
    assert "2 of 14" in movie.notices[-1]


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: ome_set(folder, np.split(FRAMES, [5, 10])),
        lambda folder: micromanager_set(folder, FRAMES),
        lambda folder: ndtiff_set(folder, FRAMES, per_file=5),
    ],
)
def test_a_missing_part(tmp_path, write):
    paths = write(tmp_path)
    paths[1].unlink()
    movie = open_movie(paths[2])
    np.testing.assert_array_equal(np.asarray(movie), FRAMES[[0, 1, 2, 3, 4, 10, 11]])
    assert "5 of 12 frames are missing" in movie.notices[-1]


def test_a_part_whose_metadata_is_gone_says_so(tmp_path):
    paths = ome_set(tmp_path, np.split(FRAMES, [5]))
    paths[0].unlink()
    movie = open_movie(paths[1])
    assert len(movie) == 7
    assert "OME metadata is missing" in movie.notices[0]


def test_missing_and_broken_files_in_a_folder(tmp_path):
    for i, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"img_{i:03}.tif", frame)
    (tmp_path / "img_004.tif").unlink()
    (tmp_path / "img_007.tif").write_bytes(b"")
    movie = open_movie(tmp_path)
    np.testing.assert_array_equal(np.asarray(movie), np.delete(FRAMES, [4, 7], axis=0))
    assert "img_007.tif" in movie.notices[0]
    assert "1 frame(s) are missing" in movie.notices[1]


def test_frames_of_mixed_size(tmp_path):
    frames = [*FRAMES[:4], FRAMES[4, :15]]
    (tmp_path / "folder").mkdir()
    for i, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / "folder" / f"img{i}.tif", frame)
    for path in (frame_by_frame(tmp_path / "a.tif", frames), tmp_path / "folder"):
        with pytest.raises(InputError, match=r"differ in size.*17 × 23.*15 × 23"):
            open_movie(path)


def test_a_frame_that_cannot_be_decoded_is_an_error(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        start = tiff.pages[6].dataoffsets[0]
    content = bytearray((tmp_path / "a.tif").read_bytes())
    content[start : start + 40] = bytes(40)
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match="frame 6"):
        np.asarray(open_movie(tmp_path / "a.tif"))


ENCODINGS = {
    "LZW": {"compression": "lzw"},
    "LZW with a predictor": {"compression": "lzw", "predictor": True},
    "LZW in strips": {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
    "LZW in tiles": {"compression": "lzw", "tile": (16, 16)},
    "PackBits": {"compression": "packbits"},
    "zlib": {"compression": "zlib", "predictor": True},
    "plain tiles": {"tile": (16, 16)},
}


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "f4"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_strip_that_is_short_or_partly_zeros_is_an_error_and_never_black(tmp_path, encoding, dtype):
    frames = np.random.default_rng(0).integers(1, 250, (5, 33, 37)).astype(dtype)
    frames[1, 20:], frames[2] = 0, 0  # black that was recorded is no damage
    path = frame_by_frame(tmp_path / "a.tif", frames, **ENCODINGS[encoding])
    np.testing.assert_array_equal(open_movie(path), frames)
    whole = path.read_bytes()
    with tifffile.TiffFile(path, mode="r+") as tiff:
        page = tiff.pages[3]
        start, (length, *others) = page.dataoffsets[0], page.databytecounts
        page.tags["TileByteCounts" if page.is_tiled else "StripByteCounts"].overwrite((length - 9, *others))
    damaged = [path.read_bytes()]
    holes = [(length // 2, length), (length - 40, length), (length // 4, length // 2)]
    # Plain data, and PackBits within a run of them, hold zeros as pixels like any other.
    for first, end in {"plain tiles": [], "PackBits": holes[:1]}.get(encoding, holes):
        damaged.append(whole[: start + first] + bytes(end - first) + whole[start + end :])
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(InputError, match="frame 3"):
            np.asarray(open_movie(path))


def test_a_file_that_shrinks_or_goes_after_opening(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True)
    movie = open_movie(tmp_path / "a.tif")
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:3000])
    with pytest.raises(InputError, match="shorter"):
        movie[11]
    (tmp_path / "a.tif").unlink()
    with pytest.raises(InputError, match="does not exist"):
        movie[0]


def test_headers_that_claim_too_much_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "wide.tif", FRAMES)
    with tifffile.TiffFile(tmp_path / "wide.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(2**30)
    tifffile.imwrite(tmp_path / "long.tif", FRAMES, description="ImageJ=1.5\nimages=4000000000\n", metadata=None)
    for path in (tmp_path / "wide.tif", tmp_path / "long.tif", ome_set(tmp_path, [FRAMES], size_t=10**10)[0]):
        with pytest.raises(InputError, match="limit"):
            open_movie(path)


def test_metadata_cannot_name_a_file_in_another_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    paths = ome_set(tmp_path / "inner", np.split(FRAMES, [5]))
    paths[1].rename(tmp_path / "1.ome.tif")
    paths[0].write_bytes(paths[0].read_bytes().replace(b"set_1.ome.tif", b"..//1.ome.tif"))
    assert len(open_movie(paths[0])) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="the caps on memory and time are Linux's")
def test_mutated_files_are_read_or_refused_within_caps(tmp_path):
    tests = Path(__file__).parents[1]
    done = subprocess.run(
        [sys.executable, "-m", "files.fuzz", tmp_path, "1500"], cwd=tests, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    read, refused = map(int, done.stdout.split())
    assert read > 100 and refused > 100
    assert done.stderr == ""


@pytest.mark.parametrize(("dtype", "value"), [("f4", 1e38), ("f4", -3e38), ("f8", 1e300), ("i8", 2**62)])
def test_a_movie_with_a_value_beyond_the_limit_is_refused(dtype, value):
    movie = FRAMES.astype(dtype)
    movie[7, 3, 4] = value
    if movie.dtype.kind == "f":
        movie[2, 1, 1], movie[7, 1, 1] = np.inf, np.nan  # these only mark missing pixels
    with pytest.raises(InputError, match=r"Frame 7 .* limit is 1e\+12"):
        deconvolve(movie)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"compression": "lzw"}, {"tile": (16, 16)}])
def test_a_cut_off_mask_is_refused(tmp_path, options):
    phase = np.random.default_rng(0).normal(size=(32, 32)).astype(np.float32)
    tifffile.imwrite(path := tmp_path / "mask.tif", phase, **options)
    assert len(masks_of(str(path))) == 48
    whole = path.read_bytes()
    for length in (0, 3, 8, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"The mask can't be read.*Copy it again"):
            masks_of(str(path))
