"""The microscope makers' formats: whole, cut off, in parts and with unlike series."""

import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import tifffile
from files.vendor_writers import lif, nd2, sif
from files.writers import FRAMES, assert_reads

from napari_blind_decon import InputError, deconvolve, open_movie, restore
from napari_blind_decon.io.reading.picture import picture_of
from napari_blind_decon.io.reading.reader import TAKEN_AS_TIME
from napari_blind_decon.progress import Progress

FORMATS = Path(__file__).parents[3] / "shared" / "data" / "formats"
needs_examples = pytest.mark.skipif(not FORMATS.exists(), reason="the public examples aren't here")


def write_czi(path, images, **options):
    """Write the images, each given as (frame, scene, plane), and return the path."""
    czi = pytest.importorskip("pylibCZIrw.czi", reason="only pylibCZIrw writes CZI, and it has no build here")
    with czi.create_czi(str(path), **options) as file:
        for frame, scene, plane in images:
            file.write(frame[..., None].copy(), plane=plane, scene=scene, location=(500 * scene, 7))
        file.write_metadata(scale_x=1.08e-7, scale_y=1.08e-7, scale_z=1e-6)
    return path


def in_time(frames, first=0, scene=0):
    return [(frame, scene, {"T": first + t}) for t, frame in enumerate(frames)]


def cut(path, before):
    """Cut the file off just before those bytes end, and return its path."""
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(before) + len(before) - 1])
    return path


def test_czi_channels_and_axes_that_start_anywhere(tmp_path):
    images = [(frame, 3, {"T": 5 + i // 2, "C": 1 + i % 2, "Z": 4}) for i, frame in enumerate(FRAMES)]
    movie = assert_reads(write_czi(tmp_path / "é a.czi", images), FRAMES[1::2], channel=1)
    assert (movie.pixel_size_nm, movie.notices) == (108, ())


def test_czi_scenes_of_unequal_size_and_absent_frames(tmp_path):
    images = [*in_time(FRAMES), *in_time(FRAMES[:5, 1:, 2:], scene=1)]
    path = write_czi(tmp_path / "a.czi", images[:4] + images[5:])
    assert "1 of 12" in assert_reads(path, np.delete(FRAMES, 4, 0), position=0).notices[0]
    assert "7 of 12" in assert_reads(path, FRAMES[:5, 1:, 2:], position=1).notices[0]
    with pytest.raises(InputError, match="Position 1 is 5 × 16 × 21"):
        open_movie(path)


def test_czi_parts_are_joined_from_either_but_a_copy_is_not(tmp_path):
    paths = (
        write_czi(tmp_path / "run.czi", in_time(FRAMES[:7])),
        write_czi(tmp_path / "run(1).czi", in_time(FRAMES[7:], 7)),
    )
    assert [set(assert_reads(path).files) for path in paths] == [set(paths)] * 2
    write_czi(tmp_path / "run(2).czi", in_time(FRAMES))
    assert "run(2).czi" in assert_reads(paths[0]).notices[0]


WRITERS = {
    "a.czi": lambda path, frames: write_czi(path, in_time(frames)),
    "a.lif": lambda path, frames: lif(path, frames[:, None]),
    "a.nd2": nd2,
    "a.sif": sif,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file_gives_its_whole_frames_and_says_so(truth, tmp_path, name):
    frames = np.ascontiguousarray(truth.movie[:40, :40, :48])
    path = WRITERS[name](tmp_path / name, frames)
    assert assert_reads(path, frames).notices == ()
    cut(path, frames[30].astype("<f4" if name == "a.sif" else "<u2").tobytes())
    assert "cut off" in assert_reads(path, frames[:30]).notices[-1]


@pytest.mark.parametrize("name", ["a.nd2", "a.sif", "a.lif"])
def test_a_file_that_is_cut_off_in_its_header_is_refused(tmp_path, name):
    content = (path := WRITERS[name](tmp_path / name, FRAMES)).read_bytes()
    for length in (10, 60, 150):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"Copy it again"):
            open_movie(path)


def test_absent_nd2_chunks_are_missing_frames_and_not_black_ones(tmp_path):
    movie = assert_reads(path := nd2(tmp_path / "a.nd2", FRAMES, absent=(3, 4)), np.delete(FRAMES, (3, 4), 0))
    assert ("2 of 12" in movie.notices[0], movie.recorded) == (True, "2023-02-25T00:00:00")
    path.write_bytes(path.read_bytes().replace(b"ImageDataSeq|7!", bytes(15), 1))
    with pytest.raises(InputError, match="image 7"):
        np.asarray(open_movie(path))


@pytest.mark.parametrize(
    ("capturing", "is_on"),
    [
        ("Camera Type: Andor DU-897\nMultiplier: 300\nReadout Speed: 17 MHz", True),
        ("Readout Mode: EM Gain 17 MHz at 16-bit\nEM Gain Multiplier: 20", True),
        ("Readout Mode: EM Gain 17 MHz\nMultiplier: Off", False),
        ("Multiplier: 0\nExposure: 50 ms", False),
        ("Readout Mode: Conventional 3 MHz\nMultiplier: 300", False),
        ("Camera Type: Zyla\nReadout Mode: Rolling shutter", False),
    ],
)
def test_an_nd2s_em_gain(tmp_path, capturing, is_on):
    assert ("excess_noise" in open_movie(nd2(tmp_path / "a.nd2", FRAMES, capturing=capturing)).facts) == is_on


def emission(*points):
    """Return an ND2's emission spectrum, from points given as (kind, wavelength, value)."""
    listed = {f"Point{n}": {"eType": k, "dWavelength": float(w), "dTValue": v} for n, (k, w, v) in enumerate(points)}
    return {"m_sName": "a", "m_EmissionSpectrum": {"uiCount": len(points), "pPoint": listed}}


QUAD = emission(*((4, nm, 20.0) for nm in (446, 523, 600, 677)))


@pytest.mark.parametrize(
    ("dye", "filters", "wavelength"),
    [
        (None, [QUAD], None),
        (None, [emission((1, 523, 1.0), (1, 677, 1.0))], None),
        (None, [emission((2, 500, 1.0), (3, 540, 1.0), (2, 660, 1.0), (3, 740, 1.0))], None),
        (None, [emission((2, 660, 1.0))], None),
        (None, [emission((2, 660, 1.0), (3, 740, 1.0))], 700),
        (None, [emission(*((1, nm, float(660 <= nm <= 700)) for nm in range(600, 800, 10)))], 680),
        (None, [QUAD, emission((4, 690, 25.0))], 690),
        (emission((1, 650, 0.4), (1, 668, 1.0), (1, 720, 0.3)), [QUAD], 668),
    ],
)
def test_an_nd2s_wavelength_is_that_of_the_dye_or_of_one_band(tmp_path, dye, filters, wavelength):
    plane = {"pFilterPath": {"m_pFilter": {f"_{n:02}": each for n, each in enumerate(filters)}}}
    path = nd2(tmp_path / "a.nd2", FRAMES, plane=plane | ({"pFluorescentProbe": dye} if dye else {}))
    assert open_movie(path).facts.get("wavelength") == wavelength


@pytest.mark.parametrize(
    ("name", "na", "stated", "index"),
    [
        ("Plan Apo 60x", 1.2, 1.0, None),
        ("Plan Apo VC 60xA WI DIC N2", 1.2, 1.0, 1.333),
        ("NIR Apo 40x W", 0.8, 1.0, 1.333),
        ("Plan Apo 60x", 0.95, 1.0, 1.0),
        ("Apo TIRF 100x Oil", 1.49, 1.515, 1.515),
        ("Apo TIRF 100x Oil", 1.49, 1.33, 1.518),
    ],
)
def test_an_immersions_index_is_never_one_that_the_objective_rules_out(tmp_path, name, na, stated, index):
    optics = {"wsObjectiveName": name, "dObjectiveNA": na, "dRefractIndex1": stated}
    facts = open_movie(nd2(tmp_path / "a.nd2", FRAMES, optics=optics)).facts
    assert (facts["na"], facts.get("immersion_index")) == (na, index)


def test_a_z_step_of_one_micrometre_is_no_placeholder(tmp_path):
    path = write_czi(tmp_path / "a.czi", [(frame, 0, {"Z": z}) for z, frame in enumerate(FRAMES)])
    assert open_movie(path).facts["z_step"] == 1000


def test_only_a_movie_is_told_that_its_planes_are_taken_as_time(tmp_path):
    tifffile.imwrite(tiff := tmp_path / "a.tif", FRAMES, imagej=True, metadata={"axes": "ZYX"})
    for path in (tiff, write_czi(tmp_path / "a.czi", [(frame, 0, {"Z": z}) for z, frame in enumerate(FRAMES)])):
        assert open_movie(path).notices == (TAKEN_AS_TIME["plane"],)
        picture = picture_of(path, Progress())
        assert (picture.axes, picture.notices) == ("ZYX", ())


def test_an_nd2_frames_size_is_never_a_guess(truth, tmp_path):
    noise = np.random.default_rng(0).integers(100, 200, (20, 24, 48)).astype(np.uint16)
    eight_bits = np.ascontiguousarray(truth.movie[:20, :40, :48] // 8).astype(np.uint8).view(np.uint16)
    for frames in (noise, eight_bits):
        with pytest.raises(InputError, match="NIS-Elements"):
            open_movie(cut(nd2(tmp_path / "a.nd2", frames), frames[-1].tobytes()))


def test_each_lif_series_is_a_position_with_its_own_axes(truth, result, tmp_path):
    path = lif(tmp_path / "a.lif", FRAMES.reshape(6, 2, 17, 23), truth.movie[:40, None], truth.movie[:1, None])
    movie = assert_reads(path, FRAMES[1::2], position=0, channel=1)
    assert (movie.pixel_size_nm, movie.facts, movie.notices) == (110, {"na": 1.47}, ())
    assert deconvolve(path, position=1, refit=False).report.shape == (40, 41, 53)
    assert restore(path, result.psf, position=2).image.shape == (41, 53)
    with pytest.raises(InputError, match="2 channels"):
        open_movie(path, position=0)


def test_a_name_that_continues_another_is_told(tmp_path):
    paths = [sif(tmp_path / name, FRAMES) for name in ("run.sif", "run_X2.sif", "run_0003.sif")]
    assert [len(open_movie(path).notices) for path in paths] == [1, 1, 0]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"after_times": ()},
        {"binning": (2, 3)},
        {"version": 65567},
        {"version": 65567, "after_times": ("1", *["123456789012"] * len(FRAMES))},
    ],
)
def test_a_sif_reads_as_sif_parser_reads_it_but_needs_no_library(tmp_path, monkeypatch, form):
    import sif_parser

    theirs, stated = sif_parser.np_open(str(path := sif(tmp_path / "a.sif", FRAMES, **form)))
    np.testing.assert_array_equal(theirs, FRAMES)
    monkeypatch.setitem(sys.modules, "sif_parser", None)
    movie = assert_reads(path)
    assert (movie.recorded, movie.notices) == (datetime.fromtimestamp(stated["ExperimentTime"]).isoformat(), ())


@pytest.mark.parametrize(("count_and_tracks", "words"), [(b"12 2", "several tracks"), (b"99 1", "all 99 frames")])
def test_a_sif_with_tracks_or_a_wrong_count_is_refused(tmp_path, count_and_tracks, words):
    path = sif(tmp_path / "a.sif", FRAMES)
    path.write_bytes(path.read_bytes().replace(b" 1 12 1 ", b" 1 %s " % count_and_tracks, 1))
    with pytest.raises(InputError, match=words):
        open_movie(path)


@pytest.mark.parametrize(("name", "module"), [("a.lif", "liffile"), ("a.nd2", "nd2")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module):
    path = WRITERS[name](tmp_path / name, FRAMES)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.split('.')[0]}"):
        open_movie(path)


def test_without_its_library_a_plain_czi_opens_and_a_compressed_one_names_it(tmp_path, monkeypatch):
    plain = write_czi(tmp_path / "a.czi", in_time(FRAMES))
    assert_reads(packed := write_czi(tmp_path / "b.czi", in_time(FRAMES), compression_options="zstd1:"))
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    assert assert_reads(plain).pixel_size_nm == 108
    with pytest.raises(InputError, match="pip install pylibCZIrw"):
        open_movie(packed)


@needs_examples
def test_the_makers_own_files_read_as_their_libraries_read_them(tmp_path):
    import liffile
    import nd2 as library
    import sif_parser

    whole, path = library.imread(FORMATS / "cluster.nd2"), tmp_path / "cut.nd2"
    movie = assert_reads(FORMATS / "cluster.nd2", whole[:, 4, 1], plane=4, channel=1)
    with library.ND2File(FORMATS / "cluster.nd2") as file:
        assert movie.facts["z_step"] == pytest.approx(1000 * file.voxel_size().z)
    path.write_bytes((FORMATS / "cluster.nd2").read_bytes()[:330_000])
    np.testing.assert_array_equal(open_movie(path, plane=4, channel=1), whole[:2, 4, 1])
    np.testing.assert_array_equal(open_movie(FORMATS / "test.sif"), sif_parser.np_open(str(FORMATS / "test.sif"))[0])
    movie = open_movie(FORMATS / "sweep.lif", position=2, channel=3, plane=5)
    np.testing.assert_array_equal(movie, liffile.imread(FORMATS / "sweep.lif", image=2)[:, 3, 5])
    assert (movie.facts["na"], movie.recorded) == (1.3, "2021-01-29T14:43:39")
    whole, path = FORMATS / "CD_s_1_t_3_c_2_z_5.czi", tmp_path / "cut.czi"
    path.write_bytes(whole.read_bytes()[:84] + bytes(8) + whole.read_bytes()[92:])
    np.testing.assert_array_equal(*(open_movie(each, plane=2, channel=1) for each in (path, whole)))
