"""Writing files so that they appear whole or not at all, and never in place of what must be kept."""

from __future__ import annotations

import glob
import os
import secrets
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import BlindDeconError, InputError, OutputError


def check_targets(targets: Iterable[Path], inputs: Collection[Path], *, overwrite: bool) -> None:
    """Refuse to replace an input at all, and anything else unasked."""
    for target in targets:
        if not target.exists():
            continue
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input of this run, and is never overwritten. Write somewhere else.")
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file has to go. Write somewhere else.")
        if not overwrite:
            raise InputError(f"{target} exists already. Write somewhere else, or ask to replace it with --overwrite.")


class Staging:
    """Files in the making. Each has a hidden name beside its target, so that a rename finishes it."""

    def __init__(self) -> None:
        self.files: dict[Path, Path] = {}

    def path_for(self, target: Path) -> Path:
        for stale in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):  # left by a killed process
            stale.unlink(missing_ok=True)
        self.files[target] = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        return self.files[target]

    def flush(self) -> None:
        """A full disk may show only now."""
        for partial in self.files.values():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """Stage files in `folder`. They take their names, in the order asked for, only if the block ends well."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    staging = Staging()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield staging
        staging.flush()
        for target, partial in staging.files.items():
            partial.replace(target)
    except BlindDeconError:
        raise
    except OSError as error:
        raise OutputError(
            f"The results can't be written to {folder} ({error.strerror or error}). "
            "Check that the disk has room and that the folder may be written to, or choose another."
        ) from error
    finally:
        for partial in staging.files.values():
            with suppress(OSError):
                partial.unlink()
        for path in created:
            with suppress(OSError):  # not empty, if all went well
                path.rmdir()


@contextmanager
def replacing(target: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Stage one file that the user has named, and so agreed to replace."""
    check_targets([target], inputs, overwrite=True)
    with staged(target.parent) as staging:
        yield staging.path_for(target)
