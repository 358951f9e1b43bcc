"""The folder of a followed movie's results, which is kept up to date and is whole at any time."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import OutputError
from ...io.atomic import hidden_name
from ...io.folder import Writer, check_folder, save_folder
from ...io.names import FITTED, REPORT, TABLE
from ...io.saving.growing_table import GrowingTableFile
from ...progress import Progress
from ...settings import Settings
from ..files import FIGURE, FILES, PICASSO_INFO, PICASSO_TABLE, Outputs, Saving, names_expected, names_of
from ..result import Result

FOR_THE_END = FITTED, PICASSO_TABLE, PICASSO_INFO, FIGURE  # these would take ever longer to write
REST_SECONDS = 2.0  # at least, between two updates
WRITING_SHARE = 0.1  # of the time, that the updates may take


class LiveFolder:
    def __init__(
        self, folder: Path, inputs: Collection[Path], settings: Settings, outputs: Outputs, *, with_table: bool
    ) -> None:
        self.folder, self._inputs, self._outputs = folder, inputs, outputs
        self._expected = names_expected(settings, outputs, with_table=with_table)
        check_folder(folder, self._expected, inputs, overwrite=outputs.overwrite)
        self._table = GrowingTableFile(hidden_name(folder / TABLE))
        self._own: set[str] = set()  # the files that the updates have written
        self._due = 0.0
        self.error: OutputError | None = None  # of the last update

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @property
    def has_results(self) -> bool:
        return bool(self._own)

    def update(self, result: Result) -> None:
        """Write what there is so far. A file that another program holds, or a full disk, may be better next time."""
        began = time.monotonic()
        try:
            self._write(result)
            self.error = None
        except OutputError as error:
            self.error = error
        self._due = time.monotonic() + max(REST_SECONDS, (time.monotonic() - began) / WRITING_SHARE)

    def _write(self, result: Result) -> None:
        saving = Saving(result, replace(self._outputs, psf_only=True), Progress())
        names = [name for name in names_of(result, saving.outputs) if name not in FOR_THE_END]
        writers: dict[str, Writer] = {name: partial(FILES[name].write, saving) for name in names}
        if TABLE in writers and (size := result.settings.pixel_size):
            writers[TABLE] = partial(self._table.write, table=result.table, pixel_size_nm=size)
        moved = {TABLE: self._table.hidden} if TABLE in self._own and TABLE in writers else {}
        overwrite, replaced = self._outputs.overwrite, self._replaced
        save_folder(
            self.folder,
            writers,
            saving.report,
            result.inputs.union(self._inputs),
            overwrite=overwrite,
            replaced=replaced,
            moved=moved,
        )
        self._own = set(names)

    def finish(self, saving: Saving, request: str | None) -> list[Path]:
        """Write the whole movie's results. If those have failed, the ones so far are set aside and not lost."""
        replaced = {REPORT} & self._replaced if saving.result.has_failed else self._replaced
        return saving.save_all(self.folder, request, replaced)

    def close(self) -> None:
        self._table.close()

    @property
    def _replaced(self) -> set[str]:
        """The files that may go: our own, and with leave those of an earlier run that the end would replace."""
        return self._own | ({REPORT} if self._own else set()) | set(self._expected if self._outputs.overwrite else ())
