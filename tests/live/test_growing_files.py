"""Each kind of file, read while another process writes it."""

import os
import time

import numpy as np
import psutil
import pytest
import tifffile

from benchmarks.cameras import KINDS, Camera
from napari_blind_decon import InputError, Settings, open_movie
from napari_blind_decon.io.reading.tiff import new_pages, next_files, pages
from napari_blind_decon.pipeline.live.watch import Watch
from napari_blind_decon.progress import Progress

MOVIE = np.random.default_rng(0).integers(100, 4000, (200, 17, 23)).astype(np.uint16)
ONE_CHANNEL = [kind for kind in KINDS if "two" not in kind and "large" not in kind]


@pytest.fixture(autouse=True)
def listed_at_once(monkeypatch):
    monkeypatch.setattr(next_files, "LISTING_SECONDS", 0)
    monkeypatch.setattr(next_files, "LISTING_SHARE", np.inf)


def watch_of(path, **settings):
    return Watch(path, Settings(**settings), join=True)


def seen(watch, view=0):
    for _ in range(2):  # frames that lie end to end count from the second look
        watch.look(Progress())
    assert watch.error is None
    return np.asarray(watch.recorded.stacks[view])


@pytest.mark.parametrize("kind", ONE_CHANNEL)
def test_whole_frames_are_taken_as_they_come_and_a_half_one_is_waited_for(kind, tmp_path):
    with Camera(kind, tmp_path / "camera", MOVIE) as camera:
        watch, count = watch_of(camera.path), 0.0
        watch.look(Progress())
        assert (watch.count, watch.trouble[:21]) == (0, "Waiting for the movie")
        for more in (20.5, 0.5, 4, 0.5, 0.5, 1, 23.5, 40, 2.5):  # also across the seams between files
            camera.film(more)
            count += more
            np.testing.assert_array_equal(seen(watch), MOVIE[: int(count)])
            assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]
    np.testing.assert_array_equal(seen(watch), MOVIE[:93])
    np.testing.assert_array_equal(open_movie(camera.path, join=True)[:93], MOVIE[:93])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "two" in kind])
def test_channels_stay_apart(kind, tmp_path):
    with Camera(kind, tmp_path / "camera", MOVIE) as camera:
        camera.film(40)
        with pytest.raises(InputError, match="2 channels"):
            watch_of(camera.path).look(Progress())
        second, both = watch_of(camera.path, channel=1), watch_of(camera.path, views="channels")
        for count in (40, 70, 100, 130):
            frames = seen(second), seen(both, 0), seen(both, 1)
            for own, first in zip(frames, (1, 0, 1), strict=True):
                np.testing.assert_array_equal(own, MOVIE[first:count:2])
            camera.film(30)


@pytest.mark.parametrize("kind", ["TIFF", "end to end", "Micro-Manager", "NDTiff", "folder"])
def test_an_open_movie_stays_readable_while_it_grows_and_opens_longer(kind, tmp_path):
    with Camera(kind, tmp_path / "camera", MOVIE) as camera:
        camera.film(30.5)
        early = open_movie(camera.path, join=True)
        camera.film(10.5)
        np.testing.assert_array_equal(np.asarray(early), MOVIE[:30])
        assert early.may_have_grown()
        np.testing.assert_array_equal(np.asarray(open_movie(camera.path, join=True)), MOVIE[:41])


def test_frames_that_end_in_zeros_or_are_blank_count_once_a_later_one_has_begun(tmp_path):
    movie = MOVIE.copy()
    movie[:, -2:], movie[30:50] = 0, 0
    with Camera("reserved", tmp_path / "camera", movie) as camera:
        camera.film(25)
        watch = watch_of(camera.path)
        assert len(seen(watch)) == 24
        camera.film(45)
        np.testing.assert_array_equal(seen(watch), movie[:69])


@pytest.mark.parametrize("kind", ["TIFF", "Micro-Manager, large files", "NDTiff, large files", "folder"])
def test_a_look_costs_only_the_new_frames(kind, tmp_path, monkeypatch):
    parsed, page_at = [], pages.page_at
    monkeypatch.setattr(pages, "page_at", lambda *given: parsed.append(1) or page_at(*given))
    monkeypatch.setattr(next_files, "LISTING_SECONDS", 60)
    with Camera(kind, tmp_path / "camera", MOVIE) as camera:
        watch, costs = watch_of(camera.path), []
        for more in (20, 5, 400, 5):
            camera.film(more)
            parsed.clear()
            watch.look(Progress())
            costs.append(len(parsed))
            monkeypatch.setattr(next_files, "tiffs_in", None)
    assert (watch.count, costs[3]) == (430, costs[1])


def test_a_folders_strays_and_a_broken_frame_are_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(new_pages, "PATIENCE_SECONDS", 0.05)
    with Camera("folder", tmp_path / "camera", MOVIE) as camera:
        camera.film(20)
        seen(watch := watch_of(camera.path))
        camera.film(10)
        tifffile.imwrite(camera.path / "snapshot.tif", MOVIE[0])
        os.truncate(camera.path / "frame_23.tif", 50)
        assert len(seen(watch)) == 23
        time.sleep(0.1)
        np.testing.assert_array_equal(seen(watch), np.delete(MOVIE[:30], 23, 0))


@pytest.mark.parametrize("kind", ["TIFF", "compressed", "NDTiff", "folder"])
def test_a_dropped_share_is_waited_for_and_another_recording_is_never_joined(kind, tmp_path):
    share = tmp_path / "share"
    with Camera(kind, share, MOVIE) as camera:
        camera.film(20)
        seen(watch := watch_of(camera.path))
        camera.film(10)
        share.rename(tmp_path / "away")
        watch.look(Progress())
        assert (watch.count, "can't be reached" in watch.trouble) == (20, True)
        (tmp_path / "away").rename(share)
        np.testing.assert_array_equal(seen(watch), MOVIE[:30])
    with Camera(kind, share, MOVIE[::-1]) as camera:
        camera.film(40)
    for read in (lambda: watch.look(Progress()), lambda: watch.recorded.stacks[0][3]):
        with pytest.raises(InputError, match="was replaced"):
            read()


def test_only_tiffs_can_be_followed(tmp_path):
    with pytest.raises(InputError, match="only TIFF"):
        watch_of(tmp_path / "cell.nd2")


def test_a_reserved_file_may_be_opened_before_its_first_frame_but_not_be_rewritten(tmp_path):
    room = tifffile.memmap(path := tmp_path / "movie.tif", shape=(40, 17, 23), dtype="u2")
    os.utime(path, (0, 0))
    empty = open_movie(path)
    room[:30] = MOVIE[:30]
    room.flush()
    os.utime(path, (1, 1))
    np.testing.assert_array_equal(empty[:30], MOVIE[:30])
    begun = open_movie(path)
    room[1:30] = MOVIE[101:130]
    room.flush()
    os.utime(path, (2, 2))
    with pytest.raises(InputError, match="was written to"):
        begun[3]


def test_a_laser_is_waited_for_and_keeps_its_number_past_a_dropped_frame(truth, tmp_path):
    movie = np.stack([truth.movie, truth.movie[::-1, ::-1] + 40], axis=1).reshape(-1, *truth.movie.shape[1:])
    with Camera("TIFF", tmp_path / "camera", np.delete(movie, 101, 0)) as camera:
        camera.film(18)
        watch = watch_of(camera.path, channel=1)
        watch.look(Progress())
        assert "no channel 1" in watch.trouble
        camera.film(82)
        seen(watch)
        camera.film(150)
        seen(watch)
    for frames, first in ((range(100), 1), (range(150, 250), 150)):
        (view,), _ = watch.recorded.views(frames, Settings(channel=1), Progress())
        np.testing.assert_array_equal(frames.start + view.frames.own_frames, range(first, frames.stop, 2))
