"""An error as the sum of independent parts, each of which is a measured feature times its weight.

`python -m benchmarks.trust.fit` fits the weights to simulations, and writes weights.json.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
WEIGHTS: dict[str, Any] = json.loads(WEIGHTS_FILE.read_text("utf-8"))
MAIN = 0.25  # of the squared error; a cause with less isn't named, unless it is the greatest

Features = Mapping[str, float]  # by "cause", or by "cause: which of its features"


@dataclass(frozen=True)
class Budget:
    squares: dict[str, float]  # by cause

    @classmethod
    def of(cls, name: str, features: Features) -> Budget:
        squares: dict[str, float] = {}
        for feature, value in features.items():
            cause, part = feature.partition(":")[0], WEIGHTS[name].get(feature, 0) * value
            squares[cause] = squares.get(cause, 0) + (part**2 if math.isfinite(part) else 1)
        return cls(squares)

    @property
    def total(self) -> float:
        return round(min(math.sqrt(sum(self.squares.values())), 1.0), 4)

    @property
    def causes(self) -> list[str]:
        return main_causes(self.squares)


def main_causes(parts: Mapping[str, float]) -> list[str]:
    """The greatest first."""
    first, *others = sorted(parts, key=lambda cause: -parts[cause])
    return [first, *(cause for cause in others if parts[cause] > MAIN * sum(parts.values()))]
