"""What we give on public real movies at the defaults, and how far the PSF moves when they are altered in known ways.

None of the movies is a part of this project.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from napari_blind_decon import deconvolve, localize, open_movie
from napari_blind_decon.model.images.measures import psf_error

from ..common import options, print_table
from .alterations import altered

# Each one's pixel size in nm, where it is known, and the GitHub repository that it comes from.
MOVIES = {
    "tubulin": (65, "zitmen/3densestorm"),
    "tubulin_dense": (100, "XeBasTeX/SFW-python"),
    "microtubules": (None, "ZhuangLab/storm-analysis"),
    "five_frames": (None, "ZhuangLab/storm-analysis"),
    "scmos": (160, "ZhuangLab/storm-analysis"),
    "eos_actin": (None, "jiyuuchc/Octane"),
    "podosomes": (None, "edrosten/threeB"),
    "moving": (None, "schuetzgroup/sdt-python"),
    "faint": (160, "JunwooParkSaribu/FreeTrace"),
}


def as_it_is(path: Path) -> list[object]:
    size, source = MOVIES[path.stem]
    movie = open_movie(path)
    report = localize(movie, pixel_size=size or 100).report
    found = f"{report.molecules.count:,}, {report.verdicts.table}" if report.molecules else "–"
    error = f"{report.estimated_error:.2f}" if report.estimated_error else "–"
    widths = f"{report.psf.fwhm_x_px:.1f} × {report.psf.fwhm_y_px:.1f}"
    return [path.stem, source, " × ".join(map(str, movie.shape)), report.verdicts.psf, error, widths, found]


def moves_of(path: Path) -> dict[str, float | None]:
    """Return how far the PSF lies from where it should be after each alteration, or None where the run fails."""
    movie = np.asarray(open_movie(path))
    own, moves = deconvolve(movie), {}
    for name, frames, expected in altered(movie, own.psf, own.channel.likelihood.sensor):
        result = deconvolve(frames)
        moves[name] = None if result.has_failed else psf_error(result.psf, expected)
    return moves


def main() -> None:
    given = options(__doc__, folder=f"a folder with TIFF stacks of these names: {', '.join(MOVIES)}")
    paths = [path for name in MOVIES if (path := Path(given.folder or ".", f"{name}.tif")).exists()]
    if not paths:
        raise SystemExit("None of the movies is there. Give their folder with --folder.")
    paths = paths[: 1 if given.quick else None]
    header = ["Movie", "Source", "Frames × size", "PSF", "Estimated error", "FWHM (px)", "Localisations"]
    print_table(header, map(as_it_is, paths))

    moves = {path.stem: moves_of(path) for path in paths}
    rows = ([name, *("failed" if m is None else f"{m:.3f}" for m in own.values())] for name, own in moves.items())
    print_table(["Movie", *moves[paths[0].stem]], rows)
    real_changes = [1.0 if move is None else move for own in moves.values() for move in list(own.values())[1:]]
    print(f"With less light, more molecules or a blur, the PSF is a median of {np.median(real_changes):.3f} off.")


if __name__ == "__main__":
    main()
