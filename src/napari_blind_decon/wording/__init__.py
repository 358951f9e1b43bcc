"""The sentences that users read about a result. A new kind of `Finding` is an entry in one of these files."""

from .sentences import beyond_brief, brief, text_of, worded, words_of

__all__ = ["beyond_brief", "brief", "text_of", "worded", "words_of"]
