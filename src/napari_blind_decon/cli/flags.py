"""Command-line flags, derived from the settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from ..settings import Spec, specs

_METAVARS = {"nm": "NM", "file": "FILE", "index": "N", "px": "PX"}


def setting_flags(*groups: str) -> Callable[[Any], Any]:
    """Return a decorator with an option for each setting of these groups or names. Those not given arrive as None."""

    def decorate(command: Any) -> Any:
        for spec in reversed(specs(*groups)):
            command = _option(spec)(command)
        return command

    return decorate


def _option(spec: Spec) -> Callable[[Any], Any]:
    flag = spec.name.replace("_", "-")
    if spec.kind is bool:
        return click.option(f"--{flag}/--no-{flag}", default=None, help=_help(spec))
    return click.option(f"--{flag}", type=_type(spec), metavar=_metavar(spec), help=_help(spec))


def _help(spec: Spec) -> str:
    """Return a setting's help, with its default and with any unit that its placeholder doesn't show."""
    unit = "" if spec.unit in _METAVARS or spec.kind is tuple else spec.unit
    if spec.default is None:
        return f"{spec.help} [{unit}]" if unit else spec.help
    if spec.kind is bool:
        return f"{spec.help} [default: {'on' if spec.default else 'off'}]"
    default = f"{spec.default} {unit}".strip()
    return f"{spec.help} [default: {default}]"


def _type(spec: Spec) -> Any:
    """Return what click turns the text into. Ranges, and values that may have a unit, are left to `Settings`."""
    if spec.choices:
        return click.Choice(spec.choices)
    may_have_unit = spec.name == "gain" or (spec.unit == "nm" and spec.default is None)
    return str if spec.kind is tuple or may_have_unit else spec.kind


def _metavar(spec: Spec) -> str | None:
    if spec.kind is tuple:
        return "A:B"
    return "PSF" if spec.name == "fista" else _METAVARS.get(spec.unit)
