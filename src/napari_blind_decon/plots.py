"""Plots that the dock and the one-page figure share, each drawn on matplotlib axes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from .model.images.measures import peak_offset, resized
from .model.images.planes import PsfStack
from .model.variation import PsfMap
from .model.zernike import name_of, zernike
from .report import DepthSummary, MoleculeSummary, Registration, Report

X_COLOUR, Y_COLOUR, Z_COLOUR = "#e69f00", "#3a9bdc", "#cc79a7"
SHOWN_TERMS = 7  # of the aberrations
VERDICT_COLOURS = {"reliable": "#1b7f4b", "doubtful": "#a86400", "failed": "#c0392b"}
SHOWN_SIZE = 41  # px; a frame-sized PSF is shown about its centre
Terms = dict[str, float]  # by Noll's index


def draw_psf(axes: Axes, psf: np.ndarray, largest: int = SHOWN_SIZE) -> None:
    """Draw the PSF on a square-root scale, which brings out the rings, where aberrations show."""
    shown = resized(psf, tuple(min(n, largest) for n in psf.shape))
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


def draw_centring(image_axes: Axes, profile_axes: Axes, psf: np.ndarray) -> None:
    """Draw the PSF about its centre pixel, which a cross marks, with a dot on its peak and its profiles in px."""
    upright = psf * np.sign(psf.flat[np.abs(psf).argmax()])
    down, right = peak_offset(upright)
    reach = max(_reach(upright), math.ceil(max(abs(down), abs(right))) + 3)
    shown = resized(psf, (2 * reach + 1,) * 2)
    draw_psf(image_axes, shown, largest=len(shown))
    for line in (image_axes.axhline, image_axes.axvline):
        line(reach, color=Y_COLOUR, linewidth=0.6)
    image_axes.plot(reach + right, reach + down, ".", color=Y_COLOUR)
    image_axes.set_title("PSF (√ scale)")
    draw_profiles(profile_axes, shown, None)
    profile_axes.axvline(0, color="grey", linewidth=0.6)
    place = f"y {round(down, 2) + 0:+.2f}, x {round(right, 2) + 0:+.2f}"  # adding 0 drops a zero's minus sign
    profile_axes.set(xlim=(-reach, reach), title=f"Peak at {place} px")


def draw_psf_pair(image_axes: Sequence[Axes], profile_axes: Axes, psfs: dict[str, np.ndarray]) -> None:
    """Draw two PSFs at one magnification, each under its name and in a frame of its profile's colour."""
    reach = max(map(_reach, psfs.values()))
    for axes, (name, psf), colour in zip(image_axes, psfs.items(), (X_COLOUR, Y_COLOUR), strict=True):
        shown = resized(psf, (2 * reach + 1,) * 2)
        draw_psf(axes, shown)
        axes.set_title(name)
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, fill=False, color=colour, linewidth=3))
        profile_axes.plot(np.arange(-reach, reach + 1), shown[reach] / (shown.max() or 1), color=colour)
    profile_axes.set(xlim=(-reach, reach), xlabel="px", title="Profiles along x")


def _reach(psf: np.ndarray) -> int:
    """Return how many px from the centre hold the spot and its first rings."""
    bright = np.argwhere(psf >= 0.05 * psf.max()) - np.array(psf.shape) // 2
    return min(int(np.abs(bright).max(initial=0)) + 3, SHOWN_SIZE // 2)


def draw_field(width_axes: Axes, ellipticity_axes: Axes, local: PsfMap, pixel_size_nm: float | None) -> None:
    """Draw maps of the width and the ellipticity over the field. Each title gives the ends of its colour bar."""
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
    """Draw a bar of a round length, at most a third of an image that is `columns` camera pixels wide."""
    width = columns * (pixel_size_nm or 1)
    decade = 10 ** np.floor(np.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3)
    if not pixel_size_nm:
        label = f"{length:g} px"
    elif length < 1000:
        label = f"{length:g} nm"
    else:
        label = f"{length / 1000:g} µm"
    style = {"color": "white", "size_vertical": 0.012, "pad": 0.3, "fontproperties": {"size": 8}}
    bar = AnchoredSizeBar(axes.transAxes, length / width, label, "lower right", **style)
    bar.size_bar.get_children()[0].set(linewidth=0, snap=False)  # an outline, or whole pixels, would lengthen it
    bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
    axes.add_artist(bar)


def draw_descent(axes: Axes, objective: Sequence[float]) -> None:
    if not len(objective):  # a supplied PSF had none
        axes.set_visible(False)
        return
    axes.plot(np.divide(objective, min(objective) or 1), ".-", color=Y_COLOUR, markersize=3)
    axes.set(xlabel="Step", title="Convergence of the solver (1 is the best)")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_drift(axes: Axes, summary: MoleculeSummary) -> None:
    frames, y, x = np.transpose(summary.drift)
    for name, colour, line in (("x", X_COLOUR, x), ("y", Y_COLOUR, y), ("z", Z_COLOUR, summary.drift_z)):
        if len(line):
            axes.plot(frames, line, color=colour, label=name, linewidth=1)
    axes.set(xlabel="Frame", title="Drift (nm)")
    axes.legend(frameon=False, handlelength=1, ncols=3)


def _second_axis(axes: Axes) -> Axes:
    """Return a y axis on the right. Its ticks point inwards, or they would read as minus signs."""
    other = axes.twinx()
    other.tick_params(direction="in")
    return other


def draw_focus(axes: Axes, report: Report) -> None:
    """Plot the FWHM and the focus over time. Each axis spans a change that would matter, so noise looks flat."""
    frames, widths, errors, focus = np.array(report.over_time, float).T
    unit, title = report.settings.pixel_size or 1, f"FWHM ({'nm' if report.settings.pixel_size else 'px'}, dots)"
    axes.errorbar(frames, unit * widths, unit * errors, fmt=".", color=Y_COLOUR, markersize=4, linewidth=0.8)
    axes.update_datalim([(frames[0], share * unit * widths.mean()) for share in (0.92, 1.08)])
    axes.autoscale()
    if np.isfinite(focus).all():
        other = _second_axis(axes)
        other.plot(frames, focus, color=X_COLOUR, linewidth=1)
        other.set_ylim(min(focus.min() - 10, focus.mean() - 100), max(focus.max() + 10, focus.mean() + 100))
        other.tick_params(labelsize=8)
        title += ", focus (nm, line)"
    axes.set(xlabel="Frame", title=title)


def draw_over_time(axes: Axes, frames: np.ndarray, values: np.ndarray, title: str, span: tuple[float, float]) -> None:
    """Plot a followed movie's figure. The axis covers at least a `span` that would matter, so noise looks flat."""
    if span[0] < 0:
        axes.axhline(0, color="grey", linewidth=0.6)
    axes.plot(frames, values, ".-", color=Y_COLOUR, markersize=3, linewidth=1)
    axes.update_datalim([(frames[0], end) for end in span])
    axes.autoscale()
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.set_title(title, pad=2)


def draw_timeline(axes: Axes, report: Report) -> None:
    """Plot some frames' brightness, mark those that were left out, and add the localisations per frame."""
    frames, light, used = np.reshape(report.timeline, (-1, 3)).T
    axes.plot(frames[used > 0], light[used > 0], ".", color=Y_COLOUR, markersize=2)
    axes.plot(frames[used == 0], light[used == 0], "x", color=VERDICT_COLOURS["failed"], markersize=4)
    title = "Light (dots; × left out)" if np.any(used == 0) else "Light (dots)"
    if report.molecules and report.molecules.per_frame:
        frames, found, share = np.transpose(report.molecules.per_frame)
        _second_axis(axes).plot(frames, np.where(share > 0, found, np.nan), color=X_COLOUR, linewidth=0.8)
        title += ", localisations (line)"
    axes.set(xlabel="Frame", title=title)


def draw_sections(xz_axes: Axes, yz_axes: Axes, planes: PsfStack, pixel_size_nm: float | None) -> None:
    """Draw the xz and yz sections through the centre, on a square-root scale."""
    size = min(planes.images.shape[1], SHOWN_SIZE // 2 | 1)
    images, reach = np.abs([resized(image, (size, size)) for image in planes.images]), size / 2 * (pixel_size_nm or 1)
    for axes, name, section in ((xz_axes, "xz", images[:, size // 2]), (yz_axes, "yz", images[:, :, size // 2])):
        extent = -reach, reach, planes.z_nm[0] - planes.step_nm / 2, planes.z_nm[-1] + planes.step_nm / 2
        axes.imshow(np.sqrt(section), cmap="magma", origin="lower", extent=extent, aspect="auto", vmin=0)
        axes.set(xticks=[], title="xz, z in nm" if name == "xz" else name)
    yz_axes.set(yticks=[])


def draw_pupil(phase_axes: Axes, bar_axes: Axes, aberrations: Terms, errors: Terms) -> None:
    amounts, line = {int(noll): value for noll, value in aberrations.items()}, np.linspace(-1, 1, 81)
    pupil = line + 1j * line[:, None]
    phase = np.where(np.abs(pupil) <= 1, sum(value * zernike(noll, pupil) for noll, value in amounts.items()), np.nan)
    most = float(np.nanmax(np.abs(phase)))
    phase_axes.imshow(phase, cmap="coolwarm", clim=(-most, most))
    phase_axes.set_title(f"Wavefront, ±{most:.1f} rad")
    phase_axes.set_axis_off()
    shown = sorted(sorted(amounts, key=lambda noll: -abs(amounts[noll]))[:SHOWN_TERMS])
    bars = [errors[str(noll)] for noll in shown]
    names = [name_of(noll).replace("secondary", "2nd").replace("astigmatism", "astig.") for noll in shown]
    bar_axes.barh(names, [amounts[noll] for noll in shown], xerr=bars, color=Y_COLOUR, ecolor=X_COLOUR)
    bar_axes.invert_yaxis()
    bar_axes.set_title("Aberrations (rad RMS)")


def draw_shapes(axes: Axes, images: np.ndarray, title: str) -> None:
    """Draw seven of a PSF's planes side by side, cut to where their light is."""
    images = np.abs(images[np.linspace(0, len(images) - 1, 9).round().astype(int)[1:-1]])
    size = 2 * np.abs(np.argwhere(images.max(axis=0) > 0.08 * images.max()) - images.shape[1] // 2).max() + 3
    axes.imshow(np.hstack([resized(image, (size, size)) / image.max() for image in images]) ** 0.7, cmap="magma")
    axes.set(title=title, xticks=[], yticks=[])


def draw_mask(axes: Axes, depth: DepthSummary) -> None:
    line = np.linspace(-1, 1, len(depth.mask_phase))
    axes.imshow(np.where(np.hypot(line, line[:, None]) < 1, depth.mask_phase, np.nan), "twilight", clim=(-np.pi, np.pi))
    axes.set_title("Mask, ±π rad")
    axes.set_axis_off()


def draw_precision(axes: Axes, depth: DepthSummary) -> None:
    z, across, along = np.transpose(depth.precision)
    axes.plot(z, across, ".-", color=X_COLOUR, label="xy")
    axes.plot(z, along, ".-", color=Y_COLOUR, label="z")
    axes.set(title="Precision (nm)", xlabel="z (nm)", xlim=depth.z_range_nm, ylim=(0, None))
    axes.legend(frameon=False, ncols=2, fontsize=7)


def draw_misses(axes: Axes, registration: Registration) -> None:
    y, x, down, right = np.transpose(registration.misses)
    longest = float(np.hypot(down, right).max())
    axes.quiver(x, y, right, down, color=Y_COLOUR, angles="xy", scale=8 * max(longest, 1))
    axes.plot(x, y, ".", color=X_COLOUR, markersize=2)
    axes.set(title=f"Registration error, up to {longest:.0f} nm", aspect="equal", xmargin=0.15, ymargin=0.15)
    axes.invert_yaxis()


def draw_depths(axes: Axes, image: np.ndarray, depths: np.ndarray) -> None:
    """Draw a reconstruction coloured by its mean z, with a colour bar."""
    shown = axes.imshow(depths, cmap="turbo", clim=depth_limits(image, depths))
    brightness = np.clip(image / (np.quantile(image, 0.995) or 1), 0, 1)
    axes.imshow(shown.to_rgba(depths)[..., :3] * brightness[..., None])
    shown.set_visible(False)
    bar = axes.figure.colorbar(shown, axes.inset_axes((1.02, 0, 0.04, 1)))
    bar.ax.tick_params(labelsize=7)
    bar.ax.set_title("z (nm)", size=7, loc="left")


def depth_limits(image: np.ndarray, depths: np.ndarray) -> tuple[float, float]:
    """Return the range of z that holds nearly all localisations."""
    lit = depths[::2, ::2][image[::2, ::2] > 0.02 * image.max()]
    low, high = np.quantile(lit, [0.01, 0.99]) if len(lit) else (0, 0)
    return float(low) - 10, float(high) + 10
