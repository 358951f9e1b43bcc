"""The command's exit statuses."""

from ..errors import Cancelled, InputError

UNWRITTEN, UNUSABLE, FAILED, INTERRUPTED = 1, 2, 3, 130


def status_of(error: BaseException | None) -> int:
    if isinstance(error, Cancelled):
        return INTERRUPTED
    return UNUSABLE if isinstance(error, InputError) else UNWRITTEN
