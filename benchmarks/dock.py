"""How long napari stalls during a run, how soon Cancel ends the work, and how fast results scroll. Needs a screen."""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
import tifffile
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from napari_blind_decon.gui.threads import compiler
from napari_blind_decon.simulate import Acquisition, Optics, simulate

from .common import options, timed


def spin(until: Callable[[], bool], label: Callable[[], str] = str) -> dict[str, float]:
    """Run the event loop, and return its longest pause under each label."""
    pauses: dict[str, float] = {}
    loop, timer, last = QEventLoop(), QTimer(), [time.perf_counter(), label()]

    def tick() -> None:
        pauses[last[1]] = max(pauses.get(last[1], 0), time.perf_counter() - last[0])
        last[:] = time.perf_counter(), label()
        if until():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    return pauses


def solving() -> bool:
    return any(thread.name == "blind-decon-job" for thread in threading.enumerate())


def scroll(viewer: napari.Viewer) -> float:
    def step(frame: int) -> None:
        viewer.dims.set_point(0, frame)
        QApplication.processEvents()

    frames = np.random.default_rng(0).integers(viewer.dims.nsteps[0], size=60)
    return float(np.median([timed(lambda frame=frame: step(frame))[1] for frame in frames]))


def measure(path: Path) -> None:
    viewer = napari.Viewer()
    _, dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
    worker = dock.session.worker
    dock.movies.open(str(path))
    spin(lambda: not worker.running)
    spin(lambda: not compiler.is_alive())
    raw, waits = scroll(viewer), []
    for delay in (0.05, 0.3, 0.6, 1.0, 1.5):
        dock.run.run()
        deadline = time.perf_counter() + delay
        spin(lambda deadline=deadline: time.perf_counter() > deadline)
        dock.status.cancel()
        waits.append(timed(lambda: spin(lambda: not solving()))[1])
    dock.run.run()
    pauses, first = timed(lambda: spin(lambda: not worker.busy, lambda: "the solve" if solving() else "adding layers"))
    later, rest = timed(lambda: spin(lambda: not worker.running, lambda: "the averaging"))
    print(f"The PSF is there after {first / (first + rest):.0%} of the time that the averages take")
    pauses |= later
    for label, pause in pauses.items():
        print(f"Longest pause during {label}: {1000 * pause:.0f} ms")
    print(f"Longest wait for a cancelled thread: {1000 * max(waits):.0f} ms")
    step = scroll(viewer)
    print(f"A slider step with the results takes {step / raw:.1f} times the raw movie's ({1000 * step:.0f} ms)")
    viewer.close()


def main() -> None:
    given = options(__doc__)
    part = simulate(Acquisition(Optics(coma=0.4), frames=250, shape=(256, 256))).movie
    repeats = 1 if given.quick else 40
    with tempfile.TemporaryDirectory() as folder:
        frames = (frame for _ in range(repeats) for frame in part)
        tifffile.imwrite(Path(folder, "movie.tif"), frames, shape=(repeats * len(part), 256, 256), dtype=part.dtype)
        measure(Path(folder, "movie.tif"))


if __name__ == "__main__":
    main()
