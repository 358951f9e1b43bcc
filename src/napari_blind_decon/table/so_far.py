"""The table of a movie that is being followed. Adding a block of frames costs the same however many came before."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib import recfunctions

from ..findings import doubt
from ..fitting.columns import dtype_with, names_in
from ..model.alignment import Alignment
from ..progress import Progress
from ..settings import Settings
from .filters import is_filtered
from .localisations import Localisations
from .reconstruction import Reconstruction, Selection, in_grey
from .store import Table


@dataclass(frozen=True, eq=False)
class TableSoFar:
    """Blocks that were fitted, linked, filtered and drawn one by one. Drift and the verdict need the whole movie."""

    drawn: Reconstruction
    blinks: int  # one more than the highest number that any has

    @classmethod
    def after(
        cls, earlier: TableSoFar | None, block: Localisations, settings: Settings, progress: Progress
    ) -> TableSoFar:
        """Return the table with the next block's localisations."""
        blinks, dtype = earlier.blinks if earlier else 0, dtype_with(names_in(block.rows.dtype) | {"bead"})
        rows = recfunctions.require_fields(block.rows.rows(0, len(block.rows)), dtype)
        rows["blink"] += blinks
        blinks = int(rows["blink"].max(initial=blinks - 1)) + 1
        if earlier and earlier.drawn.dyes and earlier.drawn.dyes.shares:
            settings = settings.changed(dyes=len(earlier.drawn.dyes.counts))
        selection = Selection.of(replace(block, rows=Table.of(rows)), settings, progress)
        new = Reconstruction.of(selection, settings, progress, with_resolution=False)
        old = earlier.drawn if earlier else None

        fitted = _joined(old.selection.fitted if old else None, selection.fitted)
        unfiltered = table = _joined(old.selection.unfiltered if old else None, selection.unfiltered)
        if is_filtered(settings) or new.dyes:
            table = _joined(old.table if old else None, new.table)
        origin = old.source.origin if old else block.origin
        shape = (block.origin[0] + block.shape[0] - origin[0], *block.shape[1:])
        findings = (doubt("table", "unfinished", first=origin[0], last=origin[0] + shape[0] - 1),)
        source = Localisations(fitted, origin, shape, block.pixel_size_nm, block.camera, findings)
        source = replace(source, beads=max(block.beads or 0, (old and old.source.beads) or 0), is_unfinished=True)
        count = (selection.fitted_count or 0) + ((old and old.selection.fitted_count) or 0)
        selection = Selection(replace(source, pairing=block.pairing), fitted, unfiltered, count)
        drawn = replace(new, selection=selection, table=table, findings=findings)
        return cls(_with_image_of(old, drawn) if old else drawn, blinks)

    def aligned_as(self, settings: Settings) -> Reconstruction:
        """Return it as a part of a result with these settings. Each block was aligned as it was fitted."""
        selection = self.drawn.selection
        source = replace(selection.source, alignment=Alignment.of(settings))
        return replace(self.drawn, selection=replace(selection, source=source))


def _joined(old: Table | None, new: Table) -> Table:
    rows = new.rows(0, len(new))
    return Table.of(rows) if old is None else old.extended(rows)


def _with_image_of(old: Reconstruction, new: Reconstruction) -> Reconstruction:
    image, depths, dyes = old.image + new.image, new.depths, new.dyes
    if old.depths is not None and new.depths is not None:
        before, added = in_grey(old.image), in_grey(new.image)
        depths = old.depths + added / (before + added + np.float32(1e-30)) * (new.depths - old.depths)
    if old.dyes and dyes:
        dyes = dyes.model_copy(update={"counts": tuple(np.add(old.dyes.counts, dyes.counts).tolist())})
    return replace(new, image=image, depths=depths, dyes=dyes)
