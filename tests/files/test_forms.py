"""Every dialect gives the frames that were written."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.writers import FRAMES, assert_reads, frame_by_frame, micromanager_set, ndtiff_set, ome_set

from napari_blind_decon import InputError, open_movie
from napari_blind_decon.io.reading.recording import Recording

RGB = np.repeat(FRAMES[..., None], 3, -1)
ONE_FILE = {
    "plain": (FRAMES, {"metadata": None}),
    "shaped": (FRAMES, {}),
    "time called Z": (FRAMES, {"imagej": True, "metadata": {"axes": "ZYX"}}),
    "time called C": (FRAMES, {"imagej": True, "metadata": {"axes": "CYX"}}),
    "one directory, big-endian": (FRAMES, {"imagej": True, "truncate": True, "byteorder": ">"}),
    "BigTIFF": (FRAMES, {"bigtiff": True, "metadata": None}),
    "OME": (FRAMES, {"ome": True, "metadata": {"axes": "TYX"}}),
    "LZW": (FRAMES, {"compression": "lzw", "predictor": True, "byteorder": ">"}),
    "deflate tiles": (FRAMES, {"compression": "zlib", "tile": (16, 16)}),
    "PackBits": (FRAMES, {"compression": "packbits", "rowsperstrip": 4}),
    "singleton axes": (FRAMES[:, None, None], {"imagej": True}),
    "grey as RGB": (RGB, {"photometric": "rgb"}),
    "grey as planar RGB": (np.moveaxis(RGB, -1, 1), {"photometric": "rgb", "planarconfig": "separate"}),
    "grey as OME RGB": (RGB, {"photometric": "rgb", "ome": True, "metadata": {"axes": "TYXS"}}),
    "signed": (FRAMES.astype(np.int32), {}),
    "float": (FRAMES.astype(np.float32), {"imagej": True}),
}
SHARED = Path(__file__).parents[3] / "shared" / "data" / "tiffs"


@pytest.mark.parametrize("form", ONE_FILE)
def test_one_file(tmp_path, form):
    data, options = ONE_FILE[form]
    tifffile.imwrite(tmp_path / "Zelle 3 (é) µ.TIF", data, **options)
    assert "missing" not in " ".join(assert_reads(tmp_path / "Zelle 3 (é) µ.TIF").notices)


def test_a_file_written_in_pieces(tmp_path):
    assert_reads(frame_by_frame(tmp_path / "frames.tif", FRAMES))
    assert_reads(frame_by_frame(tmp_path / "runs.tif", [FRAMES[:5], FRAMES[5:10], FRAMES[10:]]))
    assert_reads(
        frame_by_frame(tmp_path / "stack_as_colours.tif", [FRAMES[:3]], photometric="rgb", planarconfig=2), FRAMES[:3]
    )


def test_previews_are_no_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for frame in FRAMES:
            writer.write(frame, metadata=None)
            writer.write(frame[::4, ::4], subfiletype=1, metadata=None)
    assert_reads(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "write",
    [
        lambda f: ome_set(f, np.split(FRAMES, [5, 7])),
        lambda f: micromanager_set(f, FRAMES),
        lambda f: ndtiff_set(f, FRAMES),
    ],
)
def test_a_set_opens_whole_from_any_file_or_its_folder(tmp_path, write):
    paths = write(tmp_path)
    for path in (*paths, tmp_path):
        movie = assert_reads(path)
        assert set(movie.files) == set(paths)
        assert movie.notices == ()


def test_a_renamed_ome_file(tmp_path):
    assert_reads(ome_set(tmp_path, [FRAMES])[0].rename(tmp_path / "other.tif"))


def test_a_folder_is_read_in_natural_order_without_its_strays(tmp_path):
    for i, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"Img{i + 1}.tif", frame)
    tifffile.imwrite(tmp_path / "snapshot.tif", FRAMES[0])
    tifffile.imwrite(tmp_path / "overview.tif", np.zeros((40, 40), np.uint8))
    (tmp_path / "notes.txt").write_text("20 ms")
    (tmp_path / "._Img1.tif").write_bytes(b"\0\5")
    assert assert_reads(tmp_path).notices == ("Left out, as no part of the movie: overview.tif, snapshot.tif.",)


def test_a_folder_of_unequal_parts(tmp_path):
    for name, part in zip(("cell.tif", "cell_1.tif", "cell_2.tif"), np.split(FRAMES, [6, 11]), strict=True):
        tifffile.imwrite(tmp_path / name, part)
    assert assert_reads(tmp_path).notices == ()


def two_channel_forms(folder):
    both = FRAMES.reshape(6, 2, 17, 23)
    for name, data, options in (
        ("imagej", both, {"imagej": True, "metadata": {"axes": "TCYX"}}),
        ("time called Z", both, {"imagej": True, "metadata": {"axes": "ZCYX"}}),
        ("ome", both.swapaxes(0, 1), {"ome": True, "metadata": {"axes": "CTYX"}}),
        ("unnamed", both, {}),
        ("samples", np.moveaxis(both, 1, -1), {"photometric": "minisblack", "planarconfig": "contig"}),
        ("scanimage", FRAMES, {"description": "SI.hChannels.channelSave = [1;2]", "metadata": None}),
    ):
        tifffile.imwrite(folder / f"{name}.tif", data, **options)
        yield folder / f"{name}.tif"
    for name in ("mm", "nd", "named", "old", "pairs"):
        (folder / name).mkdir()
    yield micromanager_set(folder / "mm", FRAMES, channels=2)[1]
    yield ndtiff_set(folder / "nd", FRAMES, channels=("green", "red"))[0]
    for t, pair in enumerate(both):
        tifffile.imwrite(folder / "pairs" / f"t{t}.tif", pair, imagej=True, metadata={"axes": "CYX"})
        for c, frame in enumerate(pair):
            tifffile.imwrite(folder / "named" / f"img_channel00{c}_position000_time{t:09}_z000.tif", frame)
            tifffile.imwrite(folder / "old" / f"img_{t:09}_{('Cy5', 'GFP')[c]}_000.tif", frame)
    yield from (folder / name for name in ("named", "old", "pairs"))


def test_a_channel_is_never_guessed(tmp_path):
    for path in two_channel_forms(tmp_path):
        with pytest.raises(InputError, match=r"2 channels.*--channel 0 or 1"):
            open_movie(path)
        with pytest.raises(InputError, match="no channel 2"):
            open_movie(path, channel=2)
        assert "missing" not in " ".join(assert_reads(path, FRAMES[1::2], channel=1).notices)


def test_positions_and_planes_are_chosen_too(tmp_path):
    data = np.stack([FRAMES, FRAMES + 1]).reshape(2, 6, 2, 17, 23)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", ome=True) as writer:
        for position in data:
            writer.write(position, metadata={"axes": "TZYX"})
    with pytest.raises(InputError, match="--position 0 or 1 and --plane 0 or 1"):
        open_movie(tmp_path / "a.ome.tif")
    assert_reads(tmp_path / "a.ome.tif", data[1, :, 0], position=1, plane=0)


@pytest.mark.parametrize(
    ("unit", "per_unit", "expected"),
    [
        *((unit, 8, 125) for unit in ("um", "micron", "Microns", "\\u00B5m", "micrometer")),
        ("nm", 1 / 65, 65),
        ("mm", 10_000, 100),
        ("um", 1, None),
        ("um", 0, None),
        ("cm", 1, None),
        ("inch", 72, None),
        ("pixel", 8, None),
    ],
)
def test_imagejs_pixel_size(tmp_path, unit, per_unit, expected):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True, resolution=(per_unit,) * 2, metadata={"unit": unit})
    assert open_movie(tmp_path / "a.tif").pixel_size_nm == pytest.approx(expected)


@pytest.mark.parametrize(
    ("size", "unit", "expected"),
    [(0.065, None, 65), (0.1, "µm", 100), (0.1, "μm", 100), (97, "nm", 97), (1, None, None), (0, "nm", None)],
)
def test_omes_pixel_size(tmp_path, size, unit, expected):
    attributes = f'PhysicalSizeX="{size}"' + (f' PhysicalSizeXUnit="{unit}"' if unit else "")
    assert open_movie(ome_set(tmp_path, [FRAMES], attributes=attributes)[0]).pixel_size_nm == pytest.approx(expected)


def test_other_pixel_sizes(tmp_path):
    tifffile.imwrite(tmp_path / "print.tif", FRAMES, resolution=(72, 72), resolutionunit="inch")
    tifffile.imwrite(
        tmp_path / "oblong.tif", FRAMES, imagej=True, resolution=(10, 8), metadata={"unit": "um", "axes": "TYX"}
    )
    assert open_movie(tmp_path / "print.tif").pixel_size_nm is None
    assert open_movie(tmp_path / "oblong.tif").pixel_aspect == 1.25
    assert open_movie(micromanager_set(tmp_path, FRAMES)[0]).pixel_size_nm == 108
    assert open_movie(ndtiff_set(tmp_path, FRAMES)[0]).pixel_size_nm is None


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public example files are not beside the project")
@pytest.mark.parametrize(
    ("name", "shape", "choices", "pixel_size"),
    [
        ("181003_multi_pos_time_course_1_MMStack.ome.tif", (10, 256, 256), {"position": 2}, 5230.4),
        ("ome_multifile/multifile-Z4.ome.tiff", (5, 24, 18), {}, None),
        ("ndtiff3.2_11bit_1", (10, 64, 64), {}, None),
        ("CZT_peaks.ome.tif", (4, 48, 56), {"plane": 4}, 65),
        ("2ch_ij.tif", (5, 15, 6), {"channel": 2}, None),
        ("image2.tif", (6, 200, 200), {}, 345.944),
        ("test_signed.tif", (2, 120, 120), {}, None),
        ("two_ch.tif", (100, 30, 28), {"channel": 2}, None),
    ],
)
def test_public_examples(name, shape, choices, pixel_size):
    recording = Recording(SHARED / name)
    movie = recording.movie(**dict.fromkeys(choices, 1))
    assert (movie.shape, recording.choices, movie.pixel_size_nm) == (shape, choices, pytest.approx(pixel_size))
    theirs = tifffile.imread(movie.files[0])
    theirs = theirs if not choices else theirs[..., 1] if name == "two_ch.tif" else theirs[:, 1]
    np.testing.assert_array_equal(np.asarray(movie), theirs)
