"""Reading a table of localisations: ours, or another program's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from ....errors import BlindDeconError, InputError
from ....progress import carry_on
from ....table.store import Table
from .delimited import NoHeadings
from .rows import PROGRAMS, Read
from .text import read_text

HDF5_SUFFIXES = (".hdf5", ".h5", ".hdf")


def read_any(path: Path, pixel_size_nm: float | None, check: Callable[[], None] = carry_on) -> Read:
    """Return the table in order of frame. Columns that it lacks are filled in, with a notice."""
    try:
        if path.suffix.lower() in HDF5_SUFFIXES:
            from .picasso import read_picasso  # h5py is slow to import

            read = read_picasso(path, pixel_size_nm, check)
        else:
            read = read_text(path, pixel_size_nm, check)
    except BlindDeconError:
        raise
    except NoHeadings as error:
        raise InputError(f"{path} can't be read ({error}). Choose a table from {PROGRAMS}.") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, yaml.YAMLError) as error:
        cause = getattr(error, "strerror", None) or str(error)[:160]
        raise InputError(f"{path} can't be read ({cause}). Use the table as its program saved it.") from None
    last = -np.inf
    for rows in read.table.chunks(check):
        if np.any(np.diff(rows["frame"], prepend=last) < 0):
            whole = read.table.rows(0, len(read.table))
            return replace(read, table=Table.of(whole[np.argsort(whole["frame"], kind="stable")]))
        last = rows["frame"][-1]
    return read
