"""Command-line flags, derived from the settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from ..settings import Spec, specs

_METAVARS = {"nm": "NM", "file": "FILE", "index": "N", "px": "PX"}


def setting_flags(*groups: str) -> Callable[[Any], Any]:
    """One option for each setting of the groups, or so named. Those not given arrive as None."""

    def decorate(command: Any) -> Any:
        for spec in reversed(specs(*groups)):
            command = _option(spec)(command)
        return command

    return decorate


def _option(spec: Spec) -> Callable[[Any], Any]:
    flag = spec.name.replace("_", "-")
    if spec.kind is bool:
        text = spec.help if spec.default is None else f"{spec.help} [default: {'on' if spec.default else 'off'}]"
        return click.option(f"--{flag}/--no-{flag}", default=None, help=text)
    unit = "" if spec.unit in _METAVARS or not spec.unit or spec.kind is tuple else f" {spec.unit}"
    text = spec.help + (
        f" [default: {spec.default}{unit}]" if spec.default is not None else unit and f" [{unit.strip()}]"
    )
    parsed_later = spec.kind is tuple or (spec.unit == "nm" and spec.default is None) or spec.name == "gain"
    kind = click.Choice(spec.choices) if spec.choices else str if parsed_later else spec.kind
    metavar = "A:B" if spec.kind is tuple else "PSF" if spec.name == "fista" else _METAVARS.get(spec.unit)
    return click.option(f"--{flag}", type=kind, metavar=metavar, help=text)
