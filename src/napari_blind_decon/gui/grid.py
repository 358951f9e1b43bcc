"""Lazy stacks as one array with further axes, as a napari layer needs them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..stack import LazyStack


class StackGrid:
    """An array of `stacks` whose own time axis is put at `time_axis` among the array's."""

    def __init__(self, stacks: list[LazyStack], grid: tuple[int, ...], time_axis: int) -> None:
        self.stacks = np.empty(len(stacks), object)
        for place, stack in enumerate(stacks):  # one by one, or NumPy would read them
            self.stacks[place] = stack
        self.stacks, self.time_axis = self.stacks.reshape(grid), time_axis
        self.shape = (*grid[:time_axis], min(map(len, stacks)), *grid[time_axis:], *stacks[0].shape[1:])
        self.dtype, self.ndim, self.size = stacks[0].dtype, len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = list(key if isinstance(key, tuple) else (key,))
        gap = next((i for i, part in enumerate(parts) if part is ...), len(parts))
        given = [part for part in parts if part is not ...]
        *leading, rows, columns = given[:gap] + [slice(None)] * (self.ndim - len(given)) + given[gap:]
        times = np.arange(self.shape[self.time_axis])[leading.pop(self.time_axis)]
        chosen = np.arange(self.stacks.size).reshape(self.stacks.shape)[tuple(leading)]
        frames = np.array([self.stacks.flat[i][times][..., rows, columns] for i in np.ravel(chosen)])
        frames = frames.reshape(np.shape(chosen) + frames.shape[1:])
        before = sum(np.ndim(part) > 0 or isinstance(part, slice) for part in leading[: self.time_axis])
        return np.moveaxis(frames, np.ndim(chosen), before) if np.ndim(times) else frames

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)
