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
from .terminal import allow_any_text, interruption, say


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except BlindDeconError as error:
        say(f"Error: {error}", error=True)
        sys.exit(status_of(error))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


_PATH = click.Path(path_type=Path, readable=False)


def _stacked(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return one decorator that adds all the options, in their order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_batch_options = _stacked(
    click.option("-o", "--output", required=True, type=_PATH, metavar="DIR", help="Folder for the results."),
    click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR."),
    click.option("--settings", "saved", type=_PATH, metavar="FILE", help="Start from a report.json's settings."),
    click.option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
)
_job_options = _stacked(
    click.argument("movies", metavar="MOVIE...", nargs=-1, required=True, type=_PATH),
    _batch_options,
    click.option(
        "--follow",
        type=float,
        metavar="SECONDS",
        help="Read the movie while it is written, until it hasn't grown for so long, and keep DIR up to date.",
    ),
    click.option("--join", is_flag=True, help="Take a folder as one movie, even if its files look like separate ones."),
    click.option("--frame-sized-psf", is_flag=True, help="Write the PSF as large as a frame, for DeconvolutionLab2."),
    click.option("--ome", is_flag=True, help="Write the PSF as OME-TIFF in place of ImageJ TIFF."),
    click.option("--figure", is_flag=True, help="Also write figure.pdf, a page for a lab notebook."),
)


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        allow_any_text()  # before the options are parsed, which prints the help
        return super().main(*arguments, **options)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__)
def main() -> None:
    """Recover a microscope's PSF from the blinking molecules of a movie, with no beads and no optical parameters.

    A MOVIE is a TIFF stack, a folder of TIFFs, or an ND2, CZI, LIF, SIF, DAX, RAW or SPE file.
    Exit status: 0 with a result, 1 if it can't be written, 2 for unusable input, and 3 where the verdict is "failed".
    """


@main.command()
@_job_options
@click.option("--psf-only", is_flag=True, help="Leave out the deconvolved frames and their mean.")
@click.option("--sharp-frames", is_flag=True, help="With --sharpen, also write every sharp frame.")
@setting_flags("data", "views", "psf", "alignment", "depth", "sharp", "correct_drift", "fista", "paper")
def run(**options: Any) -> None:
    """Write the PSF, the deconvolved frames, their mean and a report.

    Several movies are a batch, with a subfolder of DIR each. Running it again skips those that finished.
    """
    _batch(molecules=False, **options)


@main.command()
@_job_options
@setting_flags("data", "views", "dyes", "psf", "depth", "shift_z", "flip_z", "molecules", "table", "filter")
def localize(**options: Any) -> None:
    """Write a table of localisations and a super-resolved image.

    Several movies are a batch, with a subfolder of DIR each. Running it again skips those that finished.
    """
    _batch(molecules=True, **options)


def _batch(**options: Any) -> None:
    with _plain_errors():
        from .batch import run_batch

        sys.exit(run_batch(**options))


@main.command()
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=_PATH)
@click.option("--psf", help="A folder of results, its calibration.h5, a PSF's TIFF or a z-stack of beads.")
@_batch_options
@click.option("--z-step", metavar="NM", help="The distance between the stack's planes. By default, the file's.")
@click.option("--offset", type=float, help="The background, in counts. By default, it is measured.")
@setting_flags(
    "restore", "pixel_size", "channel", "position", "frames", "rows", "columns",
    "na", "wavelength", "immersion_index", "sample_index", "refit",
)  # fmt: skip
def restore(**options: Any) -> None:
    """Deconvolve ordinary pictures or z-stacks.

    Without --psf, a z-stack's own PSF is learnt, which needs --na and --wavelength unless the file states them. A 2D
    picture, or --no-refit, gets the theoretical PSF. Several images are a batch, as for `run`.
    """
    with _plain_errors():
        from .restore import restore_batch

        sys.exit(restore_batch(**options))


@main.command("export-psf")
@click.argument("psf", metavar="RESULTS", type=_PATH)
@click.option("-o", "--output", "path", required=True, type=_PATH, metavar="FILE", help="The TIFF to write.")
@click.option("--like", type=_PATH, metavar="STACK", help="Take this z-stack's size and voxels, for DeconvolutionLab2.")
@click.option("--z-step", metavar="NM", help="The distance between planes. By default the stack's, or else 100.")
@click.option("--depth", metavar="NM", help="The depth from the first plane to the last. By default, about 5 µm.")
@click.option("--pixel-size", metavar="NM", help="The PSF's pixel size. By default the stack's, or else the movie's.")
@click.option(
    "--wavelength", metavar="NM", help="The emission's wavelength. By default the stack's, or else the movie's."
)
@click.option("--overwrite", is_flag=True, help="Replace FILE.")
def export_psf(**options: Any) -> None:
    """Write the 3D PSF of a `run --fit-z`, or of a blind `restore`, as a bead's z-stack, for other programs."""
    with _plain_errors(), interruption() as stop:
        from ..pipeline.restore import psf_stack

        planes = psf_stack(**options, should_stop=stop.is_set)
        say(f"Wrote {len(planes)} planes to {options['path']}")


@main.command()
@click.argument("movie", type=_PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
def info(movie: Path, as_json: bool) -> None:
    """Show a movie's size, channels, pixel size and optics, as they are read from its file."""
    from ..io.reading.recording import Recording

    with _plain_errors():
        facts = Recording(movie).describe()
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    pixel_size, notices, optics = (facts.pop(key) for key in ("pixel_size_nm", "notices", "optics"))
    for name, value in facts.items():
        choice = f" (choose with --{name[:-1]})" if name in ("channels", "planes", "positions") and value > 1 else ""
        say(f"{name.capitalize():<11}{value}{choice}")
    say(f"Pixel size {pixel_size:g} nm" if pixel_size else "Pixel size unknown (give it with --pixel-size)")
    if optics:
        say(f"Optics     {', '.join(f'{name} {value:g}' for name, value in optics.items())}")
    for notice in notices:
        say(f"Note: {notice}")


@main.command()
@click.argument("movie", required=False, type=_PATH)
def gui(movie: Path | None) -> None:
    """Start napari with the dock open."""
    with _plain_errors():
        from ..gui.launch import launch

        launch(movie)
