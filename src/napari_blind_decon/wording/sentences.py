"""Turning findings into sentences."""

from __future__ import annotations

from collections.abc import Sequence

from ..findings import Finding, Words
from . import movie, picture, psf, table, z

CATALOGUE = {
    "movie": movie.ENTRIES,
    "psf": psf.ENTRIES | picture.ENTRIES,
    "table": table.ENTRIES,
    "z": z.ENTRIES,
}


def words_of(finding: Finding) -> Words:
    """Return a finding's sentences with its figures filled in, or else those that it was saved with."""
    if finding.words is not None:
        return finding.words
    entry = CATALOGUE[finding.about][finding.code]
    if not isinstance(entry, Words):
        return entry(**finding.figures)
    return Words(**{part: sentence.format(**finding.figures) for part, sentence in entry})


def worded(finding: Finding) -> Finding:
    return finding.changed(words=words_of(finding))


def text_of(finding: Finding, *, with_flags: bool = True) -> str:
    """Return all of a finding's sentences. The dock has no use for the command's flags."""
    words = words_of(finding)
    return _whose(finding) + " ".join(filter(None, (words.says, words.details, _remedy(words, with_flags))))


def brief(reasons: Sequence[Finding], *, with_flags: bool = False) -> str:
    """Return a verdict's one line: the gravest of its reasons, which comes first, its main cause and one remedy."""
    if not reasons:
        return ""
    first = reasons[0]
    alike = [reason for reason in reasons if (reason.verdict, reason.view) == (first.verdict, first.view)]
    cause = words_of(next((reason for reason in alike if words_of(reason).remedy), first))
    sentences = dict.fromkeys([words_of(first).says, cause.says, _remedy(cause, with_flags)])
    return _whose(first) + " ".join(filter(None, sentences))


def beyond_brief(reasons: Sequence[Finding], *, with_flags: bool = False) -> list[str]:
    """Return the whole text of each reason that has more to say than the verdict's one line does."""
    line = brief(reasons, with_flags=with_flags)
    texts = [text_of(reason, with_flags=with_flags) for reason in reasons]
    return [text for text in texts if text not in line]


def _remedy(words: Words, with_flags: bool) -> str:
    if with_flags and words.flags:
        return f"{words.remedy.removesuffix('.')} ({words.flags})."
    return words.remedy


def _whose(finding: Finding) -> str:
    if finding.channel is not None:
        return f"Channel {finding.channel}: "
    return "Second view: " if finding.view else ""
