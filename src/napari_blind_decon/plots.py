"""Plots that the dock and the one-page figure share, each drawn on matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from .psf.measures import resized
from .psf.variation import PsfMap

X_COLOUR, Y_COLOUR = "#e69f00", "#3a9bdc"
VERDICT_COLOURS = {"reliable": "#1b7f4b", "doubtful": "#a86400", "failed": "#c0392b"}
SHOWN_SIZE = 41  # px; a frame-sized PSF is shown about its centre


def draw_psf(axes: Axes, psf: np.ndarray) -> None:
    """On a square-root scale, which brings out the rings, where aberrations show."""
    shown = resized(psf, tuple(min(n, SHOWN_SIZE) for n in psf.shape))
    peak = float(shown.flat[np.abs(shown).argmax()]) or 1.0
    limits = sorted((0, np.sign(peak)))
    axes.imshow(np.sign(shown) * np.sqrt(np.abs(shown / peak)), cmap="magma", interpolation="nearest", clim=limits)
    axes.set(xticks=[], yticks=[], title=f"PSF (√ scale), {shown.shape[1]} px")


def draw_profiles(axes: Axes, psf: np.ndarray, pixel_size_nm: float | None) -> None:
    row, column = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    unit, peak = pixel_size_nm or 1, abs(float(psf[row, column])) or 1.0
    for name, colour, values in (("x", X_COLOUR, psf[row]), ("y", Y_COLOUR, psf[:, column])):
        axes.plot((np.arange(len(values)) - len(values) // 2) * unit, values / peak, color=colour, label=name)
    reach = 0.35 * min(max(psf.shape), SHOWN_SIZE) * unit
    axes.set(xlim=(-reach, reach), xlabel="nm" if pixel_size_nm else "px", title="Profiles")
    axes.legend(frameon=False, handlelength=1, borderaxespad=0.1, loc="upper right")


def draw_field(width_axes: Axes, ellipticity_axes: Axes, local: PsfMap, pixel_size_nm: float | None) -> None:
    """Maps over the field. Each title gives the ends of its colour bar."""
    (top, left), (bottom, right) = local.bounds
    widths, ellipticity = local.measures
    for axes, values, title in (
        (
            width_axes,
            widths * (pixel_size_nm or 1),
            "FWHM {:.0f}–{:.0f} nm" if pixel_size_nm else "FWHM {:.1f}–{:.1f} px",
        ),
        (ellipticity_axes, ellipticity, "Ellipticity {:.2f}–{:.2f}"),
    ):
        shown = axes.imshow(values, cmap="viridis", extent=(left, right, bottom, top), interpolation="nearest")
        axes.set(xticks=[], yticks=[], title=title.format(values.min(), values.max()))
        axes.figure.colorbar(shown, axes.inset_axes((1.04, 0, 0.06, 1)), ticks=[])


def draw_scale_bar(axes: Axes, columns: int, pixel_size_nm: float | None) -> None:
    """On an image that is as wide as so many camera pixels: a round length, of at most a third of that."""
    width = columns * (pixel_size_nm or 1)
    decade = 10 ** np.floor(np.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3)
    label = f"{length:g} px" if not pixel_size_nm else f"{length:g} nm" if length < 1000 else f"{length / 1000:g} µm"
    style = {"color": "white", "size_vertical": 0.012, "pad": 0.3, "fontproperties": {"size": 8}}
    bar = AnchoredSizeBar(axes.transAxes, length / width, label, "lower right", **style)
    bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
    axes.add_artist(bar)


def draw_descent(axes: Axes, objective: Sequence[float]) -> None:
    if not len(objective):  # a supplied PSF had none
        axes.set_visible(False)
        return
    axes.plot(np.divide(objective, min(objective) or 1), ".-", color=Y_COLOUR, markersize=3)
    axes.set(xlabel="MGD step", title="Convergence (objective / best)")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_drift(axes: Axes, drift: Sequence[tuple[float, float, float]]) -> None:
    frames, y, x = np.transpose(drift)
    axes.plot(frames, x, color=X_COLOUR, label="x")
    axes.plot(frames, y, color=Y_COLOUR, label="y")
    axes.set(xlabel="Frame", title="Drift (nm)")
    axes.legend(frameon=False, handlelength=1, ncols=2)
