"""What a figure says of lengths and values is measured on its own pixels."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from napari_blind_decon.io.saving.view_figure import Shown, view_figure, write_view
from napari_blind_decon.table.measuring import Profile

RED = np.outer(np.linspace(0, 1, 256), [1, 0, 0])


@pytest.mark.parametrize(("limits", "gamma"), [((-180, 207), 1), ((3.3, 41), 0.6), ((10_001, 10_008), 2)])
def test_each_label_of_a_colour_bar_stands_at_its_values_colour(limits, gamma):
    figure = view_figure([[Shown(np.zeros((9, 9)), limits, gamma, RED, "opaque", "z (nm)")]], 100, 1)
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels, bar = np.asarray(canvas.buffer_rgba())[::-1], figure.axes[1]
    labels = [tick.label2 for tick in bar.yaxis._update_ticks()]  # those that are drawn
    assert len(labels) >= 3
    for label in labels:
        value, box = float(label.get_text().replace("−", "-")), label.get_window_extent()
        share = (value - limits[0]) / (limits[1] - limits[0])
        assert 0 <= share <= 1
        row = bar.bbox.y0 + share * bar.bbox.height
        assert box.y0 < row < box.y1
        row = int(np.clip(row, bar.bbox.y0 + 4, bar.bbox.y1 - 4))  # within the frame
        assert pixels[row, int(bar.bbox.intervalx.mean()), 0] / 255 == pytest.approx(share**gamma, abs=0.02)


@pytest.mark.parametrize(("shape", "aspect"), [((64, 64), 1), ((40, 70), 2), ((150, 83), 0.4)])
def test_a_square_stays_square_and_is_as_long_as_the_scale_bar(tmp_path, shape, aspect):
    values = np.zeros(shape)
    values[4 : 4 + round(20 / aspect), 4:24] = 1  # 2 µm a side, as the bar is
    write_view(tmp_path / "a.png", [[Shown(values, (0, 1), 1, RED, "opaque", "counts")]], 100, [], aspect)
    image = imread(tmp_path / "a.png")
    dark = image[..., 1] < 0.5
    columns = np.flatnonzero(dark[int(0.5 * len(dark))])
    columns = columns[: np.argmax(np.diff(columns) > 1) + 1]
    pane = image[dark[:, columns[0]]][:, columns]
    square, white = pane[..., 0] - pane[..., 1], pane[..., 1]
    side = square.sum(axis=1).max()
    assert square.sum(axis=0).max() == pytest.approx(side, rel=0.005)
    assert white.sum(axis=1).max() == pytest.approx(side, rel=0.004)


def test_a_profile_over_oblong_pixels_has_true_lengths():
    y, x = np.indices((40, 80))
    along = (2 * y + x) / 2**0.5
    stripes = sum(np.exp(-0.5 * ((along - at) / 3) ** 2) for at in (40, 65))
    profile = Profile.of(stripes, np.array([[5.0, 10], [35, 70]]), 5, aspect=2)
    assert (profile.apart, profile.fwhm) == pytest.approx((25, 3 * 2.355), rel=0.01)
