"""What we give on public real movies, at the defaults. None of them is a part of this project."""

from __future__ import annotations

from pathlib import Path

from napari_blind_decon import deconvolve, localize, open_movie

from .common import options, print_table

# Each one's pixel size in nm, where it is known, and the GitHub repository that it comes from.
MOVIES = {
    "tubulin": (65, "zitmen/3densestorm"),
    "microtubules": (None, "ZhuangLab/storm-analysis"),
    "five_frames": (None, "ZhuangLab/storm-analysis"),
    "scmos": (160, "ZhuangLab/storm-analysis"),
    "podosomes": (None, "edrosten/threeB"),
    "moving": (None, "schuetzgroup/sdt-python"),
    "faint": (160, "JunwooParkSaribu/FreeTrace"),
}


def row(path: Path) -> list[object]:
    size, source = MOVIES.get(path.stem, (None, "–"))
    movie = open_movie(path)
    psf, table = deconvolve(movie).report, localize(movie, pixel_size=size or 100).report
    found = f"{table.molecules.count:,}, {table.verdicts.table}" if table.molecules else "–"
    error = f"{psf.estimated_error:.2f}" if psf.estimated_error else "–"
    widths = f"{psf.psf.fwhm_x_px:.1f} × {psf.psf.fwhm_y_px:.1f}"
    return [path.stem, source, " × ".join(map(str, movie.shape)), psf.verdict, error, widths, found]


def main() -> None:
    given = options(__doc__, folder=f"a folder with TIFF stacks of these names: {', '.join(MOVIES)}")
    paths = [path for name in MOVIES if (path := Path(given.folder or ".", f"{name}.tif")).exists()]
    if not paths:
        raise SystemExit("None of the movies is there. Give their folder with --folder.")
    header = ["Movie", "Source", "Frames × size", "PSF", "Estimated error", "FWHM (px)", "Molecules"]
    print_table(header, map(row, paths[: 1 if given.quick else None]))


if __name__ == "__main__":
    main()
