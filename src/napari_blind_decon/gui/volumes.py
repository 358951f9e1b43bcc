"""The 3D PSF and the localisations, in a window of their own. In the movie's, napari would put z on the time slider."""

from __future__ import annotations

import napari
import numpy as np

from ..fitting.columns import has_z
from ..model.images.planes import PsfStack
from .state import TableDisplay

POINT_NM, MOST_POINTS = 30, 100_000
UNKNOWN_PIXEL_NM = 100


def show_volumes(planes: PsfStack, pixel_size_nm: float | None, drawn: TableDisplay | None) -> napari.Viewer:
    """Open a viewer in which the PSF lies to the left of the localisations, on the same scale."""
    viewer, size = napari.Viewer(title="Blind deconvolution in 3D", ndisplay=3), pixel_size_nm or UNKNOWN_PIXEL_NM
    axes, corner = {"axis_labels": ("z", "y", "x"), "units": ("nm",) * 3}, np.zeros(2)
    if drawn is not None and has_z(drawn.rows) and len(rows := drawn.result.table.sample(MOST_POINTS)):
        points = np.column_stack([rows["z"], rows["y"] * size, rows["x"] * size])
        colours = {"face_color": "z", "face_colormap": "turbo", "face_contrast_limits": drawn.depth_limits}
        viewer.add_points(
            points, name="molecules", features={"z": rows["z"]}, size=POINT_NM, border_width=0, **colours, **axes
        )
        corner = points[:, 1:].min(axis=0)
    place = planes.z_nm[0], corner[0], corner[1] - planes.images.shape[2] * size
    viewer.add_image(
        np.abs(planes.images),
        name="3D PSF",
        scale=(planes.step_nm, size, size),
        translate=place,
        colormap="magma",
        gamma=0.6,
        blending="additive",
        **axes,
    )
    viewer.dims.axis_labels = axes["axis_labels"]
    viewer.canvas.overlays.scale_bar.visible = pixel_size_nm is not None
    viewer.reset_view()
    viewer.scene.camera.angles = 0, 15, -40
    return viewer
