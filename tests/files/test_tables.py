"""Other programs' tables, and ours after a spreadsheet."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import SMALL, write_movie

from napari_blind_decon import InputError, load_molecules, localize, open_movie
from napari_blind_decon.cli import main
from napari_blind_decon.simulate import simulate
from napari_blind_decon.table.measuring import Agreement

# Each has molecules at (y, x) = (2050, 1050.5) nm in its first frame, and (950, 3050) in its third.
TABLES = {
    "ThunderSTORM": '"frame","x [nm]","y [nm]","sigma1 [nm]","sigma2 [nm]"\n1,1050.5,2050,1,2\n3,3050,950,1,2\n',
    "in µm, sorted by y": "id,frame,x [um],y [um]\n2,3,3.05,0.95\n1,1,1.0505,2.05\n",
    "one quoted cell": '"id,""frame"",""x [nm]"",""y [nm]"""\n1.0,1.0,1050.5,2050\n2.0,3.0,3050,950\n',
    "decimal commas": "My cell\n\nframe;x [nm];y [nm]\n1;1.050,5;2050\n3;3050;950\n",
    "a total": "id,frame,x [nm],y [nm]\n1,1,1050.5,2050\n2,3,3050,950\nTotal,4,4100.5,3000\n",
    "Elyra": "Index\tFirst Frame\tPosition X [nm]\tPosition Y [nm]\tChannel\n"
             "1\t1\t1050.5\t2050\t1\n2\t3\t3050\t950\t1\n\0\nVoxel : 1 µm\n",
    "ONI": "Channel,Frame,X (nm),Y (nm),Z (nm),Photons\n1,2,3050,950,0,7\n0,0,1050.5,2050,0,9\n",
}  # fmt: skip


@pytest.mark.parametrize("name", TABLES)
def test_each_kind_gives_the_same_molecules(tmp_path, name):
    (tmp_path / "c0.csv").write_text(TABLES[name], "latin-1")
    found = load_molecules(tmp_path / "c0.csv", pixel_size=100)
    np.testing.assert_allclose(found.molecules[["frame", "y", "x"]].tolist(), [(0, 20, 10.005), (2, 9, 30)], atol=1e-4)
    assert found.reconstruction.sum() == pytest.approx(2, abs=0.01)
    assert (found.reconstruction.ndim, "z" in found.molecules.dtype.names) == (2 + (name == "ONI"), False)
    found.refined(link=True).save(tmp_path / "out")
    assert not (tmp_path / "out/psf.tif").exists()
    assert len(load_molecules(tmp_path / "out").molecules) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frame,x,y\n1,2,3\n", "needs a unit"),
        ("frame;x [nm];y [nm]\n1;1,050;2,050\n", "thousands or decimals"),
        ("frame,x [nm],y [nm]\n1,2,3\n2,#N/A,3\n3,2,3\n", "line 3"),
        ("frame,x [nm],y [nm]\n1,2,5,3,5\n", "more cells"),
        ("frame,x [nm],y [nm],z [nm]\n1,2,3,\n", "line 2"),
        ("a,b\n1,2\n", "no columns"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        load_molecules(tmp_path / "a.csv")


def test_headings_may_have_spaces_for_underscores(tmp_path):
    (tmp_path / "a.csv").write_text("Frame,X [nm],Y [nm],Uncertainty XY [nm]\n1,200,300,7\n")
    assert load_molecules(tmp_path / "a.csv").molecules["uncertainty"] == pytest.approx([0.07])


def test_filters_and_drift_can_be_changed_after_saving_and_picassos_table_agrees(tmp_path):
    truth = simulate(replace(SMALL, frames=300, drift=(1.5, -1)), 1)
    plain = localize(truth.movie, pixel_size=100, correct_drift=False)
    limit = float(np.median(plain.molecules["photons"]))
    saved = plain.refined(correct_drift=True, filter_photons=(limit, None))
    assert saved.report.molecules.drift[-1][1:] == pytest.approx((150, -100), abs=15)
    saved.save(tmp_path)
    opened = load_molecules(tmp_path)
    np.testing.assert_array_equal(opened.molecules, saved.molecules)
    undone = opened.refined(correct_drift=False, filter_photons=None)
    np.testing.assert_allclose(undone.molecules["x"], plain.molecules["x"], atol=1e-3)
    (tmp_path / "fitted.h5").unlink()
    assert len(load_molecules(tmp_path).molecules) == len(saved.molecules)
    agreement = Agreement.of([load_molecules(tmp_path / "molecules.hdf5").table, saved.table], [100, 100])
    assert (*agreement.shares, agreement.apart) == pytest.approx((1, 1, 0), abs=0.01)


def test_separate_movies_are_told_from_parts_and_names_stay_text(truth, tmp_path):
    for folder, movies in (
        ("parts", np.array_split(truth.movie, 2)),
        ("cells", (truth.movie[:70], truth.movie[70:, ::-1])),
    ):
        (tmp_path / folder).mkdir()
        for name, movie in zip(("=1.tif", "=2.tif"), movies, strict=True):
            write_movie(tmp_path / folder / name, movie)
    assert "taken as parts" in open_movie(tmp_path / "parts").notices[-1]
    with pytest.raises(InputError, match="separate movies"):
        open_movie(tmp_path / "cells")
    for out, flags in (("apart", []), ("joined", ["--join"])):
        CliRunner().invoke(
            main, ["run", str(tmp_path / "cells"), "-o", str(tmp_path / out), "--psf-only", "--no-refit", *flags]
        )
    rows = list(csv.DictReader((tmp_path / "apart/summary.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["movie"], row["frames"]) for row in rows] == [("./=1.tif", "70"), ("./=2.tif", "60")]
    assert (tmp_path / "joined/report.json").exists()


def test_the_date_is_the_files_own_and_fista_takes_beads(truth, result, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", truth.movie[:20], datetime="2021:03:04 05:06:07")
    assert localize(tmp_path / "a.tif", pixel_size=100, refit=False).report.recorded == "2021-03-04T05:06:07"
    beads = 100 + 1e5 * np.pad(truth.psf, 9) * np.exp(-0.1 * np.arange(-5, 6) ** 2)[:, None, None]
    scores = result.compared_with(beads, fista_iterations=10).report.fista
    assert scores.supplied.residual == pytest.approx(scores.recovered.residual, rel=0.1)
