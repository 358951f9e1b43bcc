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
    remedy = words.remedy
    if with_flags and words.flags:
        remedy = f"{remedy.removesuffix('.')} ({words.flags})."
    return _whose(finding) + " ".join(filter(None, (words.says, words.details, remedy)))


def brief(reasons: Sequence[Finding]) -> str:
    """Return the gravest of a subject's reasons, which comes first, with its main cause and one remedy."""
    if not reasons:
        return ""
    first = reasons[0]
    alike = [reason for reason in reasons if (reason.verdict, reason.view) == (first.verdict, first.view)]
    cause = next((reason for reason in alike if words_of(reason).remedy), first)
    sentences = dict.fromkeys([words_of(first).says, words_of(cause).says, words_of(cause).remedy])
    return _whose(first) + " ".join(filter(None, sentences))


def _whose(finding: Finding) -> str:
    if finding.channel is not None:
        return f"Channel {finding.channel}: "
    return "Second view: " if finding.view else ""
