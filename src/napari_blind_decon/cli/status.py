"""The command's exit statuses."""

from ..errors import InputError

UNWRITTEN, UNUSABLE, FAILED, INTERRUPTED = 1, 2, 3, 130


def status_of(error: BaseException | None) -> int:
    return UNUSABLE if isinstance(error, InputError) else UNWRITTEN
