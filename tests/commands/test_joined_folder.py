"""A folder that was joined on request is still the movie of its results."""

from helpers import write_movie

from napari_blind_decon import deconvolve, load_report, open_movie
from napari_blind_decon.pipeline.reopen import movie_of


def test_a_joined_folder_is_found_again(truth, tmp_path):
    (folder := tmp_path / "day").mkdir()
    write_movie(folder / "cell1.tif", truth.movie[:70])
    write_movie(folder / "cell2.tif", truth.movie[70:, ::-1])
    deconvolve(open_movie(folder, join=True), refit=False).save(tmp_path / "out")
    named = tmp_path / "out/report.json"
    assert movie_of(named, load_report(named)) == folder
