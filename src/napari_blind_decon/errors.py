"""Errors whose text is meant for users."""


class BlindDeconError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(BlindDeconError, ValueError):
    """A movie, PSF or setting can't be used. The text names the cause and the remedy."""


class Unreachable(InputError):
    """The machine failed to read a file, which may be sound. That must never pass for the end of a movie."""


class Replaced(InputError):
    """Another recording has taken the place of the one that was being followed."""


class OutputError(BlindDeconError, OSError):
    """A result can't be written. Files that were there before are unchanged."""


class Cancelled(BlindDeconError):
    """The caller's stop check asked for the work to end."""


def plain_text(text: object) -> str:
    """Text from a file or its name, with the characters that a terminal would act on spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))
