"""The sentences that users read about a result. A new kind of `Finding` is an entry in one of these files."""

from .comparison import CONCLUSIONS
from .entry import plain_number
from .sentences import beyond_brief, brief, text_of, worded, words_of

__all__ = ["CONCLUSIONS", "beyond_brief", "brief", "plain_number", "text_of", "worded", "words_of"]
