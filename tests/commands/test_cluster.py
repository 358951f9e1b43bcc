"""A real cluster on loopback gives what threads give."""

import os
import signal
import socket
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import SMALL, write_movie

from napari_blind_decon import Cancelled, cluster, deconvolve, open_movie
from napari_blind_decon.simulate.still import Still, still


def on_loopback(**more):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(threads_per_worker=1, scheduler_kwargs=scheduler, **options, **more)


@pytest.fixture(scope="module")
def local_cluster():
    with on_loopback(n_workers=2) as running:
        yield running


@pytest.mark.parametrize(
    ("job", "names"),
    [("run --sharpen 2", ["frames.tif", "mean.tif", "sharp_mean.tif"]), ("localize", ["molecules.csv"])],
)
def test_results_equal_the_local_ones(command, local_cluster, truth, saved_psf, tmp_path, job, names):
    movie = write_movie(tmp_path / "movie.tif", np.tile(truth.movie, (5, 1, 1)))
    arguments = *job.split(), movie, "--psf", saved_psf, "-o"
    assert command(*arguments, tmp_path / "here").exit_code == 0
    done_before = local_cluster.scheduler.n_tasks
    assert command(*arguments, tmp_path / "there", "--scheduler", local_cluster.scheduler_address).exit_code == 0
    assert local_cluster.scheduler.n_tasks >= done_before + 3
    for name in (*names, "report.json"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_worker_may_be_killed_part_way(local_cluster, truth, saved_psf, tmp_path):
    movie = open_movie(write_movie(tmp_path / "movie.tif", np.tile(truth.movie, (40, 1, 1))))
    frames = deconvolve(movie, psf=saved_psf, refit=False).frames
    with (
        Client(local_cluster, set_as_default=False) as client,
        cluster.mapper_for(local_cluster.scheduler_address) as mapper,
    ):
        stream = frames.stream(mapper)
        runs = [next(stream)]
        holder = max(client.has_what().items(), key=lambda entry: len(entry[1]))[0]
        os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        runs += stream
    assert len(runs) > 8
    np.testing.assert_array_equal(np.concatenate(runs), np.asarray(frames))


@pytest.mark.parametrize("lost", ["workers", "scheduler", "patience"])
def test_losing_the_cluster_is_a_plain_error(monkeypatch, lost):
    stop = []
    with (
        on_loopback(n_workers=1, processes=False, protocol="tcp") as own,
        cluster.mapper_for(own.scheduler_address, lambda: bool(stop)) as mapper,
    ):
        monkeypatch.setattr(cluster, "PATIENCE", 1)
        answers = mapper(abs, range(0, -1000, -1))
        assert next(answers) == 0
        own.sync(own.scheduler.close if lost == "scheduler" else own.workers[0].close)
        stop += [True] * (lost == "patience")
        with pytest.raises(Cancelled if stop else cluster.ClusterLost, match="Cancelled" if stop else lost):
            list(answers)


def test_an_absent_scheduler_is_an_error(command, movie_file, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        done = command(
            "run", movie_file, "-o", tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        )
    assert (done.exit_code, "No scheduler answers" in done.stderr) == (2, True)


def test_nothing_listens_unasked(command, movie_file, tmp_path, monkeypatch):
    bound = []
    monkeypatch.setattr(socket.socket, "bind", lambda _, address: bound.append(address))
    assert command("run", movie_file, "-o", tmp_path / "out").exit_code == 0
    assert bound == []


def test_a_picture_is_restored_as_it_is_here(command, local_cluster, saved_psf, tmp_path):
    counts = still(Still(SMALL.optics, (1, 80, 1400), radius=15))[0]
    arguments = "restore", write_movie(tmp_path / "a.tif", counts), "--psf", saved_psf, "-o"
    done_before = local_cluster.scheduler.n_tasks
    assert command(*arguments, tmp_path / "here").exit_code == 0
    assert command(*arguments, tmp_path / "there", "--scheduler", local_cluster.scheduler_address).exit_code == 0
    assert local_cluster.scheduler.n_tasks >= done_before + 3
    assert (tmp_path / "here" / "restored.tif").read_bytes() == (tmp_path / "there" / "restored.tif").read_bytes()
