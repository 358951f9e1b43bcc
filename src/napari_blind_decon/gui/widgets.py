"""Small parts that the dock's panels share."""

from __future__ import annotations

import html
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from ..errors import BlindDeconError, InputError, plain_text
from ..io.reading.recording import SUFFIXES
from ..plots import VERDICT_COLOURS

MOVIES = f"Images ({' '.join(f'*{suffix} *{suffix.upper()}' for suffix in SUFFIXES)});;All files (*)"

# The core's messages give the command's flag or Python's argument in brackets, and the dock has neither.
_FLAGS_IN_BRACKETS = re.compile(r" \((?:--[a-z]|in Python)[^()]*\)")


def in_docks_words(text: str) -> str:
    """Return a message without the command's flags and Python's arguments."""
    return _FLAGS_IN_BRACKETS.sub("", plain_text(text))


class Text(QLabel):
    """Wrapped text that is never read as HTML, and takes no room while empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)  # a long file name must not widen the dock
        self.say(text)

    def say(self, text: str, colour: str | None = None) -> None:
        """Show the text, in white on `colour` if one is given."""
        self.setText(in_docks_words(text))
        style = f"color: white; background: {colour}; padding: 5px; border-radius: 3px" if colour else ""
        if style != self.styleSheet():  # setting it repaints the whole window
            self.setStyleSheet(style)
        self.setHidden(not text)

    def say_error(self, error: BaseException) -> None:
        if isinstance(error, MemoryError):
            text = "There isn't enough memory. Choose a smaller region, or close other layers."
        elif isinstance(error, BlindDeconError):
            text = str(error)
        else:
            logging.getLogger(__name__).error("Blind deconvolution failed", exc_info=error)
            text = f"Something went wrong ({type(error).__name__}: {error}). The log has details."
        self.say(text[:900], VERDICT_COLOURS["failed"])


class ValueTable(QLabel):
    """A small table of names and values."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)
        self.hide()

    def fill(self, rows: Sequence[Sequence[str]]) -> None:
        cells = (
            ["<td style='padding-right: 10px'>" + html.escape(plain_text(cell)) + "</td>" for cell in row]
            for row in rows
        )
        self.setText("<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in cells) + "</table>")
        self.setHidden(not rows)


def heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold")
    return label


def button(text: str, tooltip: str, action: Callable[[], object]) -> widgets.PushButton:
    made = widgets.PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


def combo(label: str, tooltip: str, choices: Any) -> widgets.ComboBox:
    made = widgets.ComboBox(label=label, tooltip=tooltip, choices=choices)
    made.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.native.setMinimumContentsLength(4)
    made.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return made


def row(*parts: widgets.Widget) -> widgets.Container:
    return _tight(widgets.Container(widgets=parts, layout="horizontal", labels=False))


def line(*parts: Any) -> QWidget:
    """Return the parts side by side. All but buttons take the spare room."""
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(
            getattr(part, "native", part), not isinstance(part, QPushButton | widgets.PushButton | widgets.CheckBox)
        )
    return made


def column(*parts: widgets.Widget) -> widgets.Container:
    """Return the controls under each other, with their labels in a column."""
    container = _tight(widgets.Container(widgets=parts))
    for label in container.native.findChildren(QLabel):
        label.setFixedWidth(145)
    return container


def _tight(container: widgets.Container) -> widgets.Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container


class FoldingSection(QWidget):
    """A panel that folds away under its title. The arrow is text, so it takes the theme's colour."""

    def __init__(self, title: str, tooltip: str, panel: QWidget) -> None:
        super().__init__()
        self._title, self._panel, self.toggle = title, panel, QPushButton()
        self.toggle.setCheckable(True)
        self.toggle.setToolTip(tooltip)
        self.toggle.setStyleSheet("text-align: left; font-weight: bold; background: transparent; padding: 3px 0")
        self.toggle.toggled.connect(self._unfold)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.toggle)
        layout.addWidget(panel)
        self._unfold(False)

    def retitle(self, title: str) -> None:
        self._title = title
        self._unfold(self.toggle.isChecked())

    def _unfold(self, unfolded: bool) -> None:
        self.toggle.setText(f"{'▾' if unfolded else '▸'} {self._title}")
        self._panel.setVisible(unfolded)


class WheelGuard(QObject):
    """Keeps the mouse wheel from changing a control that passes under the pointer, even one that has the focus."""

    def guard(self, root: QWidget) -> None:
        for control in (found for kind in (QAbstractSpinBox, QComboBox, QTabBar) for found in root.findChildren(kind)):
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            control.installEventFilter(self)

    def eventFilter(self, _: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False


class Dropdown:
    """A drop-down list that keeps its value while its entries come, go and change their names."""

    def __init__(self, label: str, tooltip: str, entries: Callable[[Any], list[tuple[str, Any]]]) -> None:
        """`entries` is given the wanted value, and may list it or not. If it doesn't, the first entry is taken."""
        self._entries = entries
        self.box = combo(label, tooltip, entries(None))
        self.changed = self.box.changed

    @property
    def value(self) -> Any:
        return self.box.value

    @value.setter
    def value(self, wanted: Any) -> None:
        earlier, entries = self.box.value, self._entries(wanted)
        values = [value for _, value in entries]
        with self.changed.blocked():
            self.box.choices = entries
            if values:
                self.box.value = wanted if wanted in values else values[0]
        if self.box.value != earlier:
            self.changed.emit(self.box.value)

    def relist(self) -> None:
        self.value = self.box.value


def page(*parts: Any) -> QScrollArea:
    """Return a column that scrolls."""
    content, area = QWidget(), QScrollArea()
    layout = QVBoxLayout(content)
    layout.setContentsMargins(4, 6, 4, 2)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    layout.addStretch()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def confirmed(parent: QWidget, question: str) -> bool:
    answers = QMessageBox.StandardButton
    return (
        QMessageBox.question(parent, "Blind deconvolution", question, answers.Yes | answers.No, answers.No)
        == answers.Yes
    )


def ask_to_open(parent: QWidget, title: str, kinds: str = MOVIES) -> str | None:
    return QFileDialog.getOpenFileName(parent, title, "", kinds)[0] or None


def ask_for_folder(parent: QWidget, title: str, start: str = "") -> str | None:
    return QFileDialog.getExistingDirectory(parent, title, start) or None


def ask_to_save(parent: QWidget, title: str, suggestion: Path, kinds: str) -> Path | None:
    """Return a path that the user has agreed to write, with the suggestion's suffix if they typed none."""
    name = QFileDialog.getSaveFileName(parent, title, str(suggestion), kinds)[0]
    if not name or Path(name).suffix:
        return Path(name) if name else None
    path = Path(name).with_suffix(suggestion.suffix)
    if path.exists():  # the dialog asked about another name
        raise InputError(f"{path} exists already. To replace it, choose it with its suffix.")
    return path
