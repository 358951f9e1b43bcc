"""Saved results name nobody, know their movie and their edits, and outlast a kill."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import write_movie
from matplotlib.figure import Figure

from napari_blind_decon import InputError, deconvolve, load_molecules, load_report, localize
from napari_blind_decon.cli import main
from napari_blind_decon.io.paths import Redactor, found_path, recorded_path
from napari_blind_decon.io.reading.tables import edits
from napari_blind_decon.pipeline.reopen import movie_of


def command(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def summary_in(folder):
    return list(csv.DictReader((folder / "summary.csv").read_text("utf-8-sig").splitlines()))


@pytest.fixture
def home(tmp_path, monkeypatch):
    (home := tmp_path / "people" / "a.user").mkdir(parents=True)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    return home


@pytest.fixture
def psf_file(truth, tmp_path):
    tifffile.imwrite(tmp_path / "psf.tif", truth.psf)
    return tmp_path / "psf.tif"


@pytest.fixture(scope="module")
def found(truth):
    return localize(truth.movie[:40], pixel_size=100, refit=False)


@pytest.fixture
def saved(found, tmp_path):
    found.save(tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("file", "folder", "expected"),
    [
        ("people/a.user/day/a.tif", "people/a.user/day/out/a", "../../a.tif"),
        ("people/a.user/day/a.tif", "people/a.user/day", "./a.tif"),
        ("people/a.user/day/a.tif", "elsewhere", "~/day/a.tif"),
        ("scratch/A.User/a.tif", "people/a.user/out", "../../../scratch/*/a.tif"),
        ("home/b.other/day/a.tif", "elsewhere", "../home/*/day/a.tif"),
        ("elsewhere/~/a.tif", "elsewhere", "./~/a.tif"),
    ],
)
def test_a_path_names_nobody_and_leads_back(home, tmp_path, file, folder, expected):
    file, folder = tmp_path / file, tmp_path / folder
    for each in (file.parent, folder, tmp_path / "home/c.third"):
        each.mkdir(parents=True, exist_ok=True)
    file.touch()
    assert recorded_path(str(file), folder) == expected
    assert found_path(expected, folder) == str(file)


def test_a_text_keeps_only_the_names_of_files(home):
    movie = home / "my day" / "a.tif"
    text = f"{movie} and {str(home / 'b.tif')!r} in {home} have 2 e/count."
    assert Redactor([movie])(text) == "a.tif and 'b.tif' in ~ have 2 e/count."


@pytest.mark.parametrize("place", ["people/a.user/out", "elsewhere"])
def test_no_file_names_the_home_folder_and_the_report_repeats_its_run(truth, home, tmp_path, monkeypatch, place):
    movie, out = write_movie(home / "cell.tif", truth.movie[:30]), tmp_path / place
    (home / "bad.tif").write_text("no movie")
    tifffile.imwrite(psf := home / "psf.tif", truth.psf)
    drawn = []  # a PDF's text is compressed
    monkeypatch.setattr(Figure, "savefig", lambda page, path, **_: (drawn.extend(page.texts), path.touch()))
    flags = "--psf", psf, "--fista", psf, "--fista-iterations", 2, "--no-refit", "--psf-only", "--figure"
    command("run", movie, home / "bad.tif", "-o", out, *flags)
    assert [path.name for path in out.rglob("*.*") if b"a.user" in path.read_bytes()] == []
    page = " ".join(text.get_text() for text in drawn).replace("\n", " ")
    assert ("a.user" in page, "psf = psf.tif" in page) == (False, True)
    assert summary_in(out)[1]["remark"].startswith("bad.tif")

    monkeypatch.chdir(out)
    report = load_report("cell/report.json")
    assert (report.movie, report.fista.psf) == (str(movie), str(psf))
    assert deconvolve(report.movie, report.settings).report.fista == report.fista


@pytest.mark.parametrize("is_earlier_format", [False, True])
def test_the_movie_is_found_after_a_move_and_its_namesake_is_not(truth, psf_file, tmp_path, is_earlier_format):
    (tmp_path / "day/raw").mkdir(parents=True)
    movie = write_movie(tmp_path / "day/raw/cell1.tif", truth.movie[:30])
    deconvolve(movie, psf=psf_file, refit=False).save(tmp_path / "day/out", psf_only=True)
    named = tmp_path / "day/out/report.json"
    if is_earlier_format:
        content = json.loads(named.read_text()) | {"format_version": 5, "movie": str(movie)}
        del content["fingerprint"]
        named.write_text(json.dumps(content))
        assert movie_of(named, load_report(named)) == movie
        return
    moved = (tmp_path / "day").rename(tmp_path / "archive")
    named = moved / "out/report.json"
    assert movie_of(named, load_report(named)) == moved / "raw/cell1.tif"
    write_movie(moved / "raw/cell1.tif", truth.movie[30:60])
    assert movie_of(named, load_report(named)) is None
    tifffile.imwrite(moved / "cell1.tif", truth.movie[:30].astype(np.float32), compression="zlib")
    assert movie_of(named, load_report(named)) == moved / "cell1.tif"


def test_the_least_edit_of_any_column_is_shown_and_sorting_is_none(found, saved, monkeypatch):
    monkeypatch.setattr(edits, "CHUNK_ROWS", 100)
    table = saved / "molecules.csv"
    head, *lines = table.read_text().splitlines()
    table.write_text("\n".join([head, *lines[::-1]]))
    np.testing.assert_array_equal(load_molecules(saved).molecules, found.molecules)
    for column in range(1, head.count(",") + 1):
        cells = lines[-1].split(",")
        decimals = len(cells[column].partition(".")[2])
        cells[column] = f"{float(cells[column]) + 2 * 10**-decimals:.{decimals}f}"
        table.write_text("\n".join([head, *lines[:-1], ",".join(cells)]))
        assert "was edited" in load_molecules(saved).report.notices[-1], head.split(",")[column]
    table.write_text("\n".join([head, *lines[:-1], lines[-1].replace(lines[-1].split(",")[2], "1234.5")]))
    assert load_molecules(saved).molecules["x"][-1] == pytest.approx(11.845)


def test_a_refused_rerun_leaves_the_finished_row(truth, psf_file, tmp_path):
    movies = [write_movie(tmp_path / name, truth.movie[:30]) for name in ("a.tif", "b.tif", "Summary.csv.tif")]
    flags = "-o", tmp_path / "out", "--psf", psf_file, "--psf-only", "--no-refit"
    done = command("run", movies[2], movies[0], *flags)
    assert (done.exit_code, "Rename the movie" in done.stderr) == (2, True)
    refused, finished = summary_in(tmp_path / "out")
    assert (refused["verdict"], finished["folder"]) == ("no result", "./a")
    assert command("run", *movies[:2], *flags, "--flip").exit_code == 2
    assert [row["movie"] for row in summary_in(tmp_path / "out")] == ["a.tif", "b.tif"]
    assert summary_in(tmp_path / "out")[0] == finished


KILLED = """
import os, pathlib, sys
from napari_blind_decon.io.atomic import staged
source, folder, renames = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), iter(range(int(sys.argv[3])))
rename = os.replace
pathlib.Path.replace = lambda old, new: os._exit(9) if next(renames, None) is None else rename(old, new)
with staged(folder) as staging:
    for name in sys.argv[4:]:
        staging.path_for(folder / name).write_bytes((source / name).read_bytes())
"""


@pytest.mark.parametrize(("is_replacing", "share"), [(False, 0), (False, 0.9), (True, 0.1), (True, 0.5), (True, 0.95)])
def test_a_folder_opens_after_a_kill_among_the_last_renames(found, saved, tmp_path, is_replacing, share):
    folder, names = tmp_path / "killed", [*load_report(saved / "report.json").files, "report.json"]
    if is_replacing:
        found.refined(filter_frame=":5").save(folder)
    renames = int(share * len(names) * (1 + is_replacing))
    assert subprocess.run([sys.executable, "-c", KILLED, saved, folder, str(renames), *names]).returncode == 9
    assert not (folder / "report.json").exists()
    np.testing.assert_array_equal(load_molecules(folder).molecules, found.molecules)
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {p.name: p.read_bytes() for p in saved.iterdir()}


def test_a_list_of_renames_reaches_no_other_folder(saved, tmp_path):
    (tmp_path / "mine.txt").touch()
    (listing := saved / ".00000000-1-00000000.renames").write_text('[["../mine.txt", "taken.txt"]]')
    os.utime(listing, (0, 0))
    load_molecules(saved)
    assert ((tmp_path / "mine.txt").exists(), listing.exists()) == (True, False)


def test_the_fitted_molecules_need_no_file_lock(found, tmp_path, monkeypatch):
    opened = h5py.File

    def without_locks(path, mode, locking=None):
        if "fitted" in Path(path).name and locking is not False:
            raise OSError(37, "No locks available")
        return opened(path, mode, locking=locking)

    monkeypatch.setattr(h5py, "File", without_locks)
    found.save(tmp_path)
    np.testing.assert_array_equal(load_molecules(tmp_path / "fitted.h5").molecules, found.molecules)


@pytest.mark.parametrize("shape", [[40, 10**5, 10**5], [10**12, 41, 53], [40, 0, 53], [40, 41, -1]])
def test_an_edited_shape_is_refused_with_the_limits(saved, shape):
    report = saved / "report.json"
    report.write_text(json.dumps(json.loads(report.read_text()) | {"shape": shape}))
    with pytest.raises(InputError, match="5,000,000 frames of 1 to 8,192 px"):
        load_molecules(saved)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda file, dtype: file.create_group("molecules"), "no table called molecules"),
        (lambda file, dtype: file.create_dataset("locs", (3,), dtype), "no table called molecules"),
        (lambda file, dtype: file.create_dataset("molecules", (3,), "f4"), "columns are unknown"),
        (lambda file, dtype: file.create_dataset("molecules", (10**11,), dtype, chunks=True), "too small to hold"),
    ],
)
def test_a_fitted_file_of_another_layout_is_refused(found, saved, tmp_path, make, cause):
    with h5py.File(saved / "fitted.h5", "w") as file:
        make(file, found.drawn.selection.fitted.dtype)
    with pytest.raises(InputError, match=cause):
        load_molecules(saved)
    with pytest.raises(InputError, match=r"only with its report\.json"):
        load_molecules(shutil.copy(saved / "fitted.h5", tmp_path))
