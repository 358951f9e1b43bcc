"""What a microscope's computer does to a command: code pages, closed terminals, scanners and full disks."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from helpers import write_movie

from napari_blind_decon import OutputError
from napari_blind_decon.cli import main
from napari_blind_decon.cli.terminal import interruption
from napari_blind_decon.io.atomic import staged


@pytest.mark.parametrize("charset", ["cp1252", "cp437", "ascii"])
def test_all_output_suits_any_code_page(truth, tmp_path, charset):
    runner = CliRunner(charset=charset)
    for name in ([], *([name] for name in main.commands)):
        assert runner.invoke(main, [*name, "--help"]).exit_code == 0
    (folder := tmp_path / "Zoë's día 1").mkdir()
    movie = write_movie(folder / "细胞 é.tif", truth.movie[:40])
    for arguments in (["info", movie], ["localize", movie, "-o", folder / "résultats λ", "--no-refit"]):
        assert runner.invoke(main, list(map(str, arguments))).exit_code == 0
    assert runner.invoke(main, ["run", str(movie), "--theta", "λ"]).exit_code == 2


def test_redirected_help_spells_its_symbols_out():
    command = [sys.executable, "-m", "napari_blind_decon", "run", "--help"]
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"lambda" in done.stdout


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has none")
@pytest.mark.parametrize("handler", [signal.default_int_handler, getattr(signal, "SIG_IGN", None)])
def test_a_closed_terminal_stops_the_work_tidily_except_under_nohup(handler):
    earlier = signal.signal(signal.SIGHUP, handler)
    try:
        with interruption() as stop:
            for _ in range(2):
                signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, earlier)
    assert stop.is_set() == (handler != signal.SIG_IGN)


def test_the_next_run_removes_all_that_a_killed_one_left(tmp_path):
    script = (
        "import os, pathlib, sys; from napari_blind_decon.io.atomic import staged\n"
        "with staged(out := pathlib.Path(sys.argv[1])) as s: s.path_for(out / 'frames.tif').touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    (tmp_path / ".download.iso.partial").touch()
    with staged(tmp_path) as staging:
        staging.path_for(tmp_path / "psf.tif").touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == [".download.iso.partial", "psf.tif"]


def test_a_file_that_windows_holds_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    busy, rename = PermissionError(13, "in use"), Path.replace
    busy.winerror, errors = 32, [busy, busy]

    def after_the_scan(old, new):
        if errors:
            raise errors.pop()
        return rename(old, new)

    monkeypatch.setattr(Path, "replace", after_the_scan)
    with staged(tmp_path) as staging:
        staging.path_for(tmp_path / "a").write_text("whole")
    assert (tmp_path / "a").read_text() == "whole"


def test_a_full_disk_is_told_in_units_that_show(result, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=20_500))
    with pytest.raises(OutputError, match=r"need 1\.\d+ MB, and the disk has 20.5 kB free"):
        result.save(tmp_path / "out")
    assert not (tmp_path / "out").exists()
