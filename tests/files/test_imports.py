"""Other programs' tables as they really write them, and files that are none."""

import json
import tracemalloc

import h5py
import numpy as np
import pytest

from napari_blind_decon import InputError, load_molecules
from napari_blind_decon.io.reading.tables.any_table import read_any

RNG = np.random.default_rng(0)
FRAME = np.arange(40) // 2
X, Y, Z, LIGHT, ERROR = (
    RNG.uniform(*span, 40).round(2) for span in ((500, 6000), (500, 4000), (-500, 500), (500, 5000), (5, 20))
)
THUNDERSTORM = {"frame": FRAME + 1, "x [nm]": X, "y [nm]": Y, "z [nm]": Z, "uncertainty_xy [nm]": ERROR}
PICASSO = {"frame": FRAME, "x": X / 130 - 0.5, "y": Y / 130 - 0.5, "z": Z, "photons": LIGHT}
PICASSO |= {"lpx": ERROR / 130, "lpy": ERROR / 130}


def text(folder, columns, separator=","):
    rows = (columns, *zip(*columns.values(), strict=True))
    (folder / "a.csv").write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return folder / "a.csv"


def hdf5(folder, yaml=None, **more):
    with h5py.File(folder / "a.hdf5", "w") as file:
        file.update({"locs": np.rec.fromarrays(PICASSO.values(), names=list(PICASSO))} | more)
    if yaml:
        (folder / "a.yaml").write_text(yaml)
    return folder / "a.hdf5"


def in_nm(found):
    rows, size = found.molecules, found.report.settings.pixel_size
    return np.array([(rows["x"] + 0.5) * size, (rows["y"] + 0.5) * size, rows["z"], rows["uncertainty"] * size])


ONI = {"Frame": FRAME, "X (pix)": X / 117, "Y (pix)": Y / 117, "X (nm)": X, "Y (nm)": Y, "Z (nm)": Z, "Photons": LIGHT}
ONI |= {f"{axis} precision (nm)": ERROR for axis in "XY"} | {f"PSF Sigma {axis} (pix)": [1.5] * 40 for axis in "XY"}
N_STORM = {"Channel Name": ["Alexa 647"] * 40, "X": X + 40, "Y": Y - 9, "Xc": X + 7, "Yc": Y, "Z": Z + 5, "Zc": Z}
N_STORM |= {"Frame": FRAME + 1, "Photons": LIGHT, "Lateral Localization Accuracy": ERROR, "Xwc": X, "Ywc": Y}
SMAP = {"xnm": X, "ynm": Y, "znm": Z, "frame": FRAME + 1, "phot": LIGHT, "locprecnm": ERROR, "xpix": X / 99}
FORMS = {
    "ONI": lambda folder: text(folder, ONI),
    "N-STORM": lambda folder: text(folder, N_STORM, "\t"),
    "SMAP": lambda folder: text(folder, SMAP),
    "Picasso's CSV": lambda folder: text(folder, PICASSO),
    "Picasso with no YAML": lambda folder: hdf5(folder, metadata=json.dumps([{"Pixelsize": 130}, {"Box": 7}])),
    "Picasso with Python's tags": lambda folder: hdf5(
        folder, "Pixelsize: 130\n---\nBounds: !!python/tuple\n- 0\n- 9\nGain: !!python/object/apply:absent.call [1]\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_programs_form_gives_the_true_molecules(tmp_path, form):
    found = load_molecules(FORMS[form](tmp_path), pixel_size=130 if form == "Picasso's CSV" else None)
    np.testing.assert_allclose(in_nm(found), [X, Y, Z, ERROR], atol=0.01)
    np.testing.assert_allclose([found.molecules["frame"], found.molecules["photons"]], [FRAME, LIGHT], atol=0.01)
    assert found.reconstruction.sum() == pytest.approx(40, abs=0.01)
    assert found.report.settings.correct_drift is False  # none was taken out, so asking for it does so


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_table_in_any_form_of_unicode(tmp_path, encoding):
    (tmp_path / "a.txt").write_text("frame\tx [µm]\ty [µm]\n1\t1.05\t2.05\n", encoding)
    assert read_any(tmp_path / "a.txt", 100).table.array[["x", "y"]].tolist() == [(10, 20)]


@pytest.mark.parametrize("grid", [None, 80])
def test_onis_widths_are_in_its_own_pixels(tmp_path, grid):
    read = read_any(text(tmp_path, ONI), grid)
    np.testing.assert_allclose(read.table.array["sigma"] * read.pixel_size_nm, 1.5 * 117, rtol=1e-5)


def test_n_storms_channels_are_numbered_by_name_and_rejected_z_is_left_out(tmp_path):
    path = text(tmp_path, N_STORM | {"Channel Name": ["Cy 5", "Z Rejected", "561", "Cy\xa05"] * 10}, "\t")
    path.write_text(path.read_text("utf-8") + "Total" + "\t900" * 11, "utf-8")
    read = read_any(path, None)
    assert read.table.array["channel"].tolist() == [1, 0, 1] * 10
    assert "10 row(s)" in read.notices[0]


@pytest.mark.parametrize("word", ["Infinity", "NaN", "-nan(ind)", "NA", "1e308", ""])
def test_a_value_that_is_no_number_costs_only_itself(tmp_path, word):
    spoilt = {name: [word, *values[1:]] for name, values in (("uncertainty_z [nm]", ERROR), ("photons", LIGHT))}
    found = load_molecules(text(tmp_path, THUNDERSTORM | spoilt | {"sigma [nm]": [word] * 40}))
    np.testing.assert_allclose(in_nm(found), [X, Y, Z, ERROR], atol=0.01)
    np.testing.assert_allclose(found.molecules["uncertainty_z"], [10_000, *ERROR[1:]], atol=0.01)
    np.testing.assert_allclose(found.molecules["photons"], [0, *LIGHT[1:]], atol=0.01)
    assert np.isfinite(found.refined(link=True).molecules.tolist()).all()


def test_a_row_with_no_place_is_left_out_but_an_empty_z_is_no_z(tmp_path):
    found = load_molecules(text(tmp_path, THUNDERSTORM | {"x [nm]": ["NaN", *X[1:]], "z [nm]": ["NaN"] * 40}))
    assert (len(found.molecules), "z" in found.molecules.dtype.names) == (39, False)
    assert "1 row(s)" in " ".join(found.report.notices)


@pytest.mark.parametrize(("along_x", "along_y"), [(-2000, 30_000), (-9000, -9000)])
def test_negative_places_are_drawn_and_saved_where_they_are(tmp_path, along_x, along_y):
    plain = load_molecules(text(tmp_path, THUNDERSTORM))
    found = load_molecules(text(tmp_path, THUNDERSTORM | {"x [nm]": X + along_x, "y [nm]": Y + along_y}))
    np.testing.assert_allclose(found.reconstruction, plain.reconstruction, atol=1e-3)
    found.save(tmp_path / "out")
    for name in ("out", "out/molecules.hdf5"):
        again = load_molecules(tmp_path / name)
        np.testing.assert_allclose(in_nm(again), [X + along_x, Y + along_y, Z, ERROR], atol=0.02)
        assert again.reconstruction.sum() == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("frame,x [nm],y [nm]\n1,2,3\n\n2.5,2,3\n", "line 4 is not whole"),
        ("frame,x [nm],y [nm]\n1,2,3\n2,1e30,3\n", "x in line 3 is too large"),
        ("frame;x [nm];y [nm]\n1;2,5;3\n2;2.5;3\n", "line 3: both"),
        ("frame,x [nm],y [nm]\n1,2,#REF!\n2,2,3\n", r"line 2 \(with '#REF!' under 'y"),
        ("a,b\n1,2\n", "ThunderSTORM, Picasso, SMAP"),
    ],
)
def test_a_refusal_names_the_line_or_the_programs(tmp_path, content, words):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=words):
        load_molecules(tmp_path / "a.csv")


@pytest.mark.parametrize("start", ["", "frame,x [nm],y [nm]\n1,2,3\n"])
def test_an_endless_line_is_refused_without_being_read(tmp_path, start):
    (tmp_path / "a.csv").write_text(start + "1," * 5_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"line [13] is longer than the limit of 100,000"):
            read_any(tmp_path / "a.csv", None)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "layout",
    [
        {"images": np.zeros((3, 4))},
        {"locs/x": np.zeros(3)},
        {"locs": np.zeros((3, 4))},
        {"locs": np.zeros(3, [("x", "f4"), ("y", "f4")])},
        {"locs": np.zeros(3, [("frame", "u4"), ("x", "S4"), ("y", "f4")])},
    ],
)
def test_an_hdf5_file_of_another_layout_is_told_so(tmp_path, layout):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(layout)
    with pytest.raises(InputError, match=r"not Picasso's.*ThunderSTORM"):
        load_molecules(tmp_path / "a.h5")


def test_picassos_files_need_no_locks(tmp_path, monkeypatch):
    found, opened = load_molecules(text(tmp_path, THUNDERSTORM)), h5py.File.__init__

    def on_a_share(self, *arguments, locking=None, **options):
        if locking is not False and not isinstance(arguments[0], h5py.h5f.FileID):
            raise OSError(37, "No locks available")
        opened(self, *arguments, locking=locking, **options)

    monkeypatch.setattr(h5py.File, "__init__", on_a_share)
    found.save(tmp_path / "out")
    assert len(load_molecules(tmp_path / "out/molecules.hdf5").molecules) == 40
