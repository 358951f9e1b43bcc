"""The commands and their options."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .._version import __version__
from ..errors import BlindDeconError
from .flags import setting_flags
from .status import INTERRUPTED, status_of
from .terminal import say


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except BlindDeconError as error:
        say(f"Error: {error}", error=True)
        sys.exit(status_of(error))


def _job_options(command: Callable[..., None]) -> Callable[..., None]:
    path = click.Path(path_type=Path, readable=False)
    for option in reversed(
        (
            click.argument("movies", metavar="MOVIE...", nargs=-1, required=True, type=path),
            click.option("-o", "--output", required=True, type=path, metavar="DIR", help="Folder for the results."),
            click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR."),
            click.option("--settings", "saved", type=path, metavar="FILE", help="Start from a report.json's settings."),
            click.option("--frame-sized-psf", is_flag=True, help="Write the PSF as large as a frame, peak at n // 2."),
            click.option("--ome", is_flag=True, help="Write the PSF as OME-TIFF, not for ImageJ."),
            click.option("--figure", is_flag=True, help="Also write figure.pdf, a page for a lab notebook."),
            click.option("--scheduler", metavar="ADDRESS", help="Process the frames on this Dask cluster."),
        )
    ):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__)
def main() -> None:
    """Recover a microscope's PSF from the blinking molecules of a movie, with no beads and no optical parameters.

    A MOVIE is a TIFF stack, a folder of TIFFs, or an ND2, CZI, DAX, RAW or SPE file.
    Exit status: 0 with a result, 1 if it can't be written, 2 for unusable input, and 3 where the verdict is "failed".
    """


@main.command()
@_job_options
@click.option("--psf-only", is_flag=True, help="Write only the PSF and report.json.")
@click.option("--sharp-frames", is_flag=True, help="With --sharpen, also write every sharp frame.")
@setting_flags("data", "psf", "alignment", "depth", "sharp", "correct_drift", "fista", "paper")
def run(**options: Any) -> None:
    """Write the PSF, the deconvolved frames, their mean and a report.

    Several movies are a batch, with a subfolder of DIR each. Running it again skips those that finished.
    """
    _batch(molecules=False, **options)


@main.command()
@_job_options
@setting_flags("data", "psf", "depth", "shift_z", "flip_z", "molecules", "table", "filter")
def localize(**options: Any) -> None:
    """Write a table of molecules and a super-resolved image.

    Several movies are a batch, with a subfolder of DIR each. Running it again skips those that finished.
    """
    _batch(molecules=True, **options)


def _batch(**options: Any) -> None:
    try:
        from .batch import run_batch

        with _plain_errors():
            sys.exit(run_batch(**options))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


@main.command()
@click.argument("movie", type=click.Path(path_type=Path, readable=False))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def info(movie: Path, as_json: bool) -> None:
    """Show how a file or folder is understood."""
    from ..reading.recording import Recording

    with _plain_errors():
        facts = Recording(movie).describe()
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    pixel_size, notices, optics = (facts.pop(key) for key in ("pixel_size_nm", "notices", "optics"))
    for name, value in facts.items():
        choice = f" (choose with --{name[:-1]})" if name in ("channels", "planes", "positions") and value > 1 else ""
        say(f"{name.capitalize():<11}{value}{choice}")
    say(f"Pixel size {f'{pixel_size:g} nm' if pixel_size else 'unknown (give it with --pixel-size)'}")
    if optics:
        say(f"Optics     {', '.join(f'{name} {value:g}' for name, value in optics.items())}")
    for notice in notices:
        say(f"Note: {notice}")


@main.command()
@click.argument("movie", required=False, type=click.Path(path_type=Path, readable=False))
def gui(movie: Path | None) -> None:
    """Start napari with the dock open."""
    with _plain_errors():
        from ..gui.launch import launch

        launch(movie)
