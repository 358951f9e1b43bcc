"""Only one recording's frames are joined, each once, and nothing but time is taken for time."""

import numpy as np
import pytest
import tifffile
from files.writers import FRAMES, assert_reads, frame_by_frame, micromanager_set, ndtiff_set, ome_set, stk

from napari_blind_decon import InputError, deconvolve, open_movie


def test_a_stack_is_not_joined_to_another_that_is_named_like_it(tmp_path):
    first, second = (
        micromanager_set(tmp_path, frames, per_file=12, name=name)[0]
        for frames, name in ((FRAMES, "_488"), (FRAMES[::-1], "_647"))
    )
    assert_reads(first)
    assert_reads(second, FRAMES[::-1])


def test_an_ndtiff_stack_ignores_its_neighbours_index(tmp_path):
    second = ndtiff_set(tmp_path, FRAMES[:4:-1])[0].rename(tmp_path / "other_NDTiffStack.tif")
    ndtiff_set(tmp_path, FRAMES)
    assert "NDTiff.index" in assert_reads(second, FRAMES[:4:-1]).notices[0]


def test_an_ome_part_of_another_recording_is_left_out(tmp_path):
    paths = ome_set(tmp_path, np.split(FRAMES, [5]))
    paths[1].write_bytes(paths[1].read_bytes().replace(b"urn:uuid:1", b"urn:uuid:7"))
    assert "another recording" in " ".join(assert_reads(paths[0], FRAMES[:5]).notices)


@pytest.mark.parametrize(("names", "told"), [(("a", "a_X2"), True), (("a", "a_1"), True), (("a_1", "a_2"), False)])
def test_names_alone_join_nothing(tmp_path, names, told):
    for name, part in zip(names, np.split(FRAMES, 2), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", part)
    notices = assert_reads(tmp_path / f"{names[0]}.tif", FRAMES[:6]).notices
    assert (f"{names[1]}.tif" in " ".join(notices)) == told


@pytest.mark.parametrize(
    ("name", "options", "choice"),
    [
        ("cell_t{t:03}_{option}", ("488nm", "647nm"), "channel"),
        ("{option}_{t}", ("green", "red"), "channel"),
        ("img_{t:09}_Cy5_{option}", ("000", "001"), "plane"),
    ],
)
def test_a_part_of_the_names_that_repeats_with_time_is_a_choice(tmp_path, name, options, choice):
    for i, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"{name.format(t=i // 2, option=options[i % 2])}.tif", frame)
    with pytest.raises(InputError, match=f"--{choice}"):
        open_movie(tmp_path)
    assert_reads(tmp_path, FRAMES[1::2], **{choice: 1})


def test_scanimages_fast_z_planes(tmp_path):
    text = "SI.hChannels.channelSave = 1\nSI.hFastZ.enable = true\nSI.hStackManager.numSlices = 3"
    path = frame_by_frame(tmp_path / "scan.tif", FRAMES, description=text, metadata=None)
    assert_reads(path, FRAMES[2::3], plane=2)


def test_a_killed_acquisition(tmp_path):
    assert_reads(micromanager_set(tmp_path, FRAMES, per_file=12, spare_rows=50)[0])
    stack = ndtiff_set(tmp_path, FRAMES, per_file=12)[0]
    for file in (stack, tmp_path / "NDTiff.index"):
        file.write_bytes(file.read_bytes() + bytes(5000))
    assert_reads(stack)


def test_an_image_that_was_written_again(tmp_path):
    assert_reads(ndtiff_set(tmp_path, FRAMES[:5], times=[0, 1, 2, 1, 3])[0], FRAMES[[0, 3, 2, 4]])


def test_one_positions_file_on_its_own(tmp_path):
    movie = assert_reads(micromanager_set(tmp_path, FRAMES, per_file=12, position=2)[0])
    assert "only position 2" in movie.notices[-1]


def test_pages_that_the_metadata_leaves_out(tmp_path):
    assert "3 image(s)" in assert_reads(ome_set(tmp_path, [FRAMES], size_t=9)[0], FRAMES[:9]).notices[0]


def test_metamorphs_pixel_size(tmp_path):
    assert assert_reads(stk(tmp_path / "cell.stk", FRAMES)).pixel_size_nm == 107
    values = {"state": ("bool", "on"), "x": ("float", 0.16), "y": ("float", 0.16), "units": ("string", "um")}
    props = "".join(f'<prop id="spatial-calibration-{k}" type="{t}" value="{v}"/>' for k, (t, v) in values.items())
    text = f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>"
    path = frame_by_frame(tmp_path / "cell.tif", FRAMES, description=text, software="MetaSeries", metadata=None)
    assert assert_reads(path).pixel_size_nm == 160


def test_imagejs_unit_overrides_the_tiffs(tmp_path):
    options = {"resolution": (8, 8), "resolutionunit": "inch", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, description="ImageJ=1.5\nimages=12\nunit=um\n", **options)
    assert open_movie(tmp_path / "a.tif").pixel_size_nm == 125


def test_each_ome_series_has_its_own_pixel_size_and_optics(tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as writer:
        for size, colour in ((0.1, 520), (0.16, 680)):
            writer.write(
                FRAMES, metadata={"axes": "TYX", "PhysicalSizeX": size, "Channel": {"EmissionWavelength": colour}}
            )
    second = open_movie(tmp_path / "two.ome.tif", position=1)
    assert (second.pixel_size_nm, second.facts) == (160, {"wavelength": 680})


@pytest.mark.parametrize(("size", "words"), [(6500, "magnification"), (10, "100 nm")])
def test_a_pixel_size_that_no_microscope_has(truth, result, size, words):
    assert words in " ".join(deconvolve(truth.movie, psf=truth.psf, refit=False, pixel_size=size).report.notices)
    assert not result.report.notices
