"""Running again, and failing part-way, never leaves a stale or mixed result."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import tifffile
from helpers import write_movie
from threadpoolctl import threadpool_info, threadpool_limits

from napari_blind_decon import OutputError
from napari_blind_decon.io.atomic import staged
from napari_blind_decon.pipeline.job import job


def test_a_batch_skips_only_the_same_request(command, truth, tmp_path):
    movies = [write_movie(tmp_path / name, truth.movie[:40]) for name in ("a.tif", "...tif")]
    tifffile.imwrite(tmp_path / "psf.tif", truth.psf)
    request = ["run", *movies, "-o", tmp_path / "in" / "out", "--psf", tmp_path / "psf.tif", "--psf-only"]
    assert command(*request, "--flip").exit_code == 0
    assert sorted(str(p.parent.relative_to(tmp_path / "in" / "out")) for p in tmp_path.rglob("*.json")) == [
        "a",
        "movie",
    ]
    assert command(*request, "--flip").stdout.count("skipped") == 2
    for flags in ([], ["--flip", "--ome"], ["--flip", "--shift-x", "1"]):
        done = command(*request, *flags)
        assert (done.exit_code, "skipped" in done.stdout, "--overwrite" in done.stderr) == (2, False, True)
    for changed, skipped in ((movies[0], 1), (tmp_path / "psf.tif", 0)):
        os.utime(changed, (0, 0))
        assert command(*request, "--flip").stdout.count("skipped") == skipped


@pytest.mark.parametrize("failing", range(8))
def test_a_rename_that_fails_puts_everything_back(result, tmp_path, monkeypatch, failing):
    result.save(tmp_path)
    before, rename, calls = {path: path.read_bytes() for path in tmp_path.iterdir()}, Path.replace, iter(range(99))

    def unless_open_elsewhere(old, new):
        if next(calls) == failing:
            raise PermissionError(13, "in use")
        return rename(old, new)

    monkeypatch.setattr(Path, "replace", unless_open_elsewhere)
    with pytest.raises(OutputError, match="in use"):
        result.aligned(flip=True).save(tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_second_run_leaves_the_firsts_partial_files(tmp_path):
    with staged(tmp_path) as first:
        first.path_for(tmp_path / "a").write_text("first")
        with staged(tmp_path) as second:
            second.path_for(tmp_path / "a").write_text("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_overlapping_jobs_give_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(1) as like_the_dock:
        before, jobs = threads(), [job(None, None), job(None, None)]
        for each in jobs:
            like_the_dock.submit(each.__enter__).result()
        jobs[0].__exit__(None, None, None)
        assert threads() <= {1}
        jobs[1].__exit__(None, None, None)
        assert threads() == before


def test_a_name_in_any_script_gives_a_figure_with_no_warning(command, truth, tmp_path):
    movie = write_movie(tmp_path / "细胞 كرة.tif", truth.movie[:40])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        assert command("run", movie, "-o", tmp_path / "out", "--figure").exit_code == 0
