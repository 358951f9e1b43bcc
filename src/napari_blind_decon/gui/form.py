"""Controls derived from the settings, and the memory of them between uses."""

from __future__ import annotations

import json
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QSettings

from ..errors import InputError
from ..settings import Limits, Settings, Span, Spec, specs
from .widgets import column, combo

# These carry over, since they belong to a user or a camera. The rest would mislead on the next movie.
REMEMBERED = (
    "method", "psf_size", "refit", "seed", "fista_weight", "fista_iterations", "zoom", "rendering",
    *(spec.name for spec in specs("paper", "molecules") if spec.name != "correct_drift"),
)  # fmt: skip


class Form:
    """A magicgui control for each setting, made when a panel first asks for it."""

    def __init__(self) -> None:
        self._specs = {spec.name: spec for spec in specs(*Settings.model_fields)}
        self._controls: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._remembered: dict[str, Any] = {}  # only what the user set by hand, never what a report or a result brought

    def __getitem__(self, name: str) -> Any:
        if name not in self._controls:
            control = self.adopt(name, _control(self._specs[name]))
            if name in REMEMBERED:
                control.changed.connect(lambda: self._remembered.update({name: control.value}))
        return self._controls[name]

    def twin(self, name: str) -> Any:
        """Return a second box for a setting that two panels share, which is ticked or typed."""
        first, second = self[name], _control(self._specs[name])
        for one, other in ((first.native, second.native), (second.native, first.native)):
            if self._specs[name].kind is bool:
                one.toggled.connect(other.setChecked)
            else:
                one.textChanged.connect(lambda text, other=other: other.text() == text or other.setText(text))
        return second

    def adopt(self, name: str, control: Any) -> Any:
        """Keep a control's value with the movie and channel that are shown, though it may be no setting."""
        self._controls[name], self._defaults[name] = control, control.value
        return control

    def state(self) -> dict[str, Any]:
        return {name: control.value for name, control in self._controls.items()}

    def restore(self, state: dict[str, Any], *, with_remembered: bool) -> None:
        """Show an earlier `state`. What it lacks goes back to its default."""
        self.show(self._defaults | self._remembered | state | (self._remembered if with_remembered else {}))

    def forget_remembered(self) -> None:
        self._remembered = {}
        self.show({name: self._defaults[name] for name in REMEMBERED})
        self.remember()

    def group(self, *names: str) -> widgets.Container:
        return column(*(self[name] for name in names))

    def values(self, *names: str) -> dict[str, Any]:
        """Return the unchecked values of some settings, or of all that have a control."""
        values = {name: self._controls[name].value for name in names or self._controls if name in self._specs}
        automatic = {name: None for name, value in values.items() if value and _is_automatic_switch(self._specs[name])}
        return _typed(values | automatic)

    def show(self, values: dict[str, Any]) -> None:
        """Set controls without triggering what they trigger."""
        for name, value in values.items():
            if name in self._controls:
                control = self._controls[name]
                if isinstance(value, tuple):
                    value = span_text(value)
                if isinstance(control, widgets.LineEdit):
                    value = "" if value is None else str(value)
                elif name in self._specs and self._specs[name].choices:
                    value = value or ""
                elif name in self._specs and _is_automatic_switch(self._specs[name]):
                    value = value is not False
                with control.changed.blocked():
                    control.value = value

    def remember(self) -> None:
        try:
            values = Settings(**_typed(self._remembered)).model_dump(include=set(REMEMBERED))
        except InputError:
            return  # half-typed; the last valid settings stay
        _store().setValue("settings", json.dumps(values))

    def recall(self) -> None:
        try:
            saved = json.loads(str(_store().value("settings", "{}")))
            values = {name: saved[name] for name in REMEMBERED if name in saved}
            self._remembered = Settings(**values).model_dump(include=set(values))
        except (ValueError, TypeError):
            return  # damaged, so the defaults stay


def span_text(span: Span | Limits) -> str:
    return ":".join("" if end is None else f"{end:.9g}" for end in span)


def _is_automatic_switch(spec: Spec) -> bool:
    """Return whether a yes-or-no setting is left to the data by default. Its box is then ticked, which means None."""
    return spec.kind is bool and spec.default is None


def _typed(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values with None for each empty field."""
    return {name: (value.strip() or None) if isinstance(value, str) else value for name, value in values.items()}


def _store() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-blind-decon", "dock")


def _step_and_decimals(spec: Spec) -> tuple[float, int]:
    if spec.unit == "nm":
        return 10, 1
    if spec.unit == "px":
        return 0.1, 3
    step = 0.01 if 0 < spec.default < 1 else 0.1
    return step, 5 if spec.default < 1 else 2


def _control(spec: Spec) -> Any:
    has_unit = spec.unit not in ("", "index", "file")
    options: dict[str, Any] = {
        "label": f"{spec.title} ({spec.unit})" if has_unit else spec.title,
        "tooltip": spec.help,
    }
    control: Any
    limits: dict[str, Any] = {"min": spec.low, "max": spec.high}
    if spec.choices:
        unset = [("none", "")] if spec.default is None else []
        control = combo(options["label"], spec.help, [*unset, *((choice, choice) for choice in spec.choices)])
        control.value = spec.default or ""
    elif spec.kind is bool:
        control = widgets.CheckBox(value=spec.default is not False, text=spec.title, tooltip=spec.help)
    elif spec.default is None:
        control = widgets.LineEdit(**options)
        control.native.setPlaceholderText("all, or A:B" if spec.kind is tuple else "automatic")
    elif spec.kind is int:
        control = widgets.SpinBox(value=spec.default, step=1, **limits, **options)
    else:
        step, decimals = _step_and_decimals(spec)
        control = widgets.FloatSpinBox(step=step, **limits, **options)
        control.native.setDecimals(decimals)
        control.value = spec.default
    if hasattr(control.native, "setKeyboardTracking"):
        control.native.setKeyboardTracking(False)
    if spec.kind is not bool:
        control.min_width = 70
    return control
