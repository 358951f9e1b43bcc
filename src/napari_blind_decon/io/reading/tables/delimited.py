"""A table of numbers as programs and spreadsheets write it, with any separator and decimal mark.

pandas isn't used, since users would lose the errors that name a line, and some tables would be misread in silence: it
takes 2.5 for 25 among decimal commas, and shifts or drops surplus cells. Nor does it skip a footer, such as an Elyra's,
unless it loads the whole file.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import IO

import numpy as np

CHUNK, CHUNK_CHARACTERS = 20_000, 2**23
MOST_TITLE_LINES, MOST_FOOTER_LINES = 20, 1000
LONGEST_LINE = 100_000  # characters
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")
# As R and Microsoft's C library write what Python calls nan and inf.
_NOT_FINITE = re.compile(r"na|[-+]?(nan\(\w*\)|1[.,]#(ind|qnan|inf)0*|∞)", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?total:?|sum:?|mean:?|average:?", re.IGNORECASE)


class MixedMarks(ValueError):
    """Some numbers have a decimal point, and others a decimal comma."""


class NoHeadings(ValueError):
    """None of the first lines holds the headings that were looked for."""


class TextTable:
    """The headings and rows of a text file. One that is no table raises ValueError, with the cause."""

    def __init__(self, file: IO[str], is_header: Callable[[list[str]], bool]) -> None:
        self._lines, self._line = _lines_of(file), 0
        self._mark = ""  # of decimals, once a number has had one
        self._is_sure = False  # that this mark doesn't group thousands instead
        self._optional: Collection[int] = ()
        self._named: int | None = None
        self.skipped: list[str] = []
        self.names: dict[str, int] = {}  # the number that stands for each text in the column of names
        for text in islice(self._lines, MOST_TITLE_LINES):
            self._line += 1
            self._separator = max(",;\t|", key=text.count)
            self.headings = _plainly(self._cells(text))
            if is_header(self.headings):
                return
        raise NoHeadings("it has no columns for the frame, x and y")

    def _cells(self, text: str) -> list[str]:
        try:
            cells = next(csv.reader([text], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error:
            return [text]
        # A spreadsheet that missed the separator puts a whole line in one cell.
        if len(cells) == 1 and text[0] == '"' and self._separator in cells[0]:
            return self._cells(cells[0])
        return cells

    def chunks(
        self, columns: Sequence[int], optional: Collection[int] = (), named: int | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows' line numbers, and their values in those columns, which may be NaN or infinite.

        Lines that aren't numbers there may only end the table, as a total or a footer does. An empty cell in an
        `optional` column is NaN. The `named` column holds text, which is given as its number in `names`.
        """
        self._optional, self._named = optional, named
        while lines := self._next_lines():
            numbers = self._line + 1 + np.arange(len(lines))
            try:
                values = self._plain(lines, columns)
            except ValueError:
                rows = [self._row(n, text, columns) for n, text in zip(numbers.tolist(), lines, strict=True)]
                numbers = numbers[[bool(row) for row in rows]]
                values = np.reshape([row for row in rows if row], (-1, len(columns)))
            self._line += len(lines)
            yield numbers, values
        if self._mark == "," and not self._is_sure:
            raise ValueError("its commas may mark thousands or decimals; save it with decimal points")

    def _next_lines(self) -> list[str]:
        lines, length = [], 0
        for text in islice(self._lines, CHUNK):
            lines.append(text)
            if (length := length + len(text)) > CHUNK_CHARACTERS:
                break
        return lines

    def _plain(self, lines: list[str], columns: Sequence[int]) -> np.ndarray:
        """Return the values at once, or raise ValueError where the lines need a closer look."""
        if self.skipped or self._mark == "," or not "".join(lines[:3]).strip():
            raise ValueError
        for text in lines[:50]:
            cells = text.count(self._separator) + 1
            if text.rstrip().endswith(self._separator):
                cells -= 1
            if cells > len(self.headings):
                raise ValueError
        known: dict[int | str, Callable[[str], int]] = {}
        if self._named is not None:  # a new name fails here, and is learnt by the closer look
            known[self._named] = lambda cell: self.names[cell.strip()]
        values = np.loadtxt(
            lines, delimiter=self._separator, quotechar='"', usecols=columns, ndmin=2, comments=None, converters=known
        )
        if len(values) != len(lines):  # an empty line, or a quotation mark that swallows some
            raise ValueError
        return values

    def _row(self, number: int, text: str, columns: Sequence[int]) -> list[float]:
        """Return the values of the line with this number, or none if it is empty, the headings or a footer."""
        cells = [cell.strip() for cell in self._cells(text)]
        if not any(cells) or _plainly(cells) == self.headings:
            return []
        values = []
        try:
            for column in columns:
                values.append(self._value(cells[column], column))
        except MixedMarks as error:
            raise MixedMarks(f"line {number}: {error}") from None
        except (ValueError, IndexError):
            found = repr(cells[column][:30]) if column < len(cells) else "nothing"
            self.skipped.append(f"line {number} (with {found} under {self.headings[column][:30]!r})")
            values = []
        if (values and self.skipped) or len(self.skipped) > MOST_FOOTER_LINES:
            raise ValueError(f"{self.skipped[0]} is not a row of numbers")
        if values and any(cells[len(self.headings) :]):
            raise ValueError(f"line {number} has more cells than there are headings")
        if values and self._named is not None:
            name = " ".join(cells[self._named].split())
            values[columns.index(self._named)] = self.names.setdefault(name, len(self.names))
        return values

    def _value(self, cell: str, column: int) -> float:
        if column == self._named and _SUMMARY.fullmatch(cell):
            raise ValueError("a spreadsheet's summary is no name")
        if column == self._named or (not cell and column in self._optional) or _NOT_FINITE.fullmatch(cell):
            return math.nan
        return self._number(cell)

    def _number(self, cell: str) -> float:
        """Return a cell's number. One such as 1,234 leaves the decimal mark open, until another settles it."""
        cell = re.sub(r"[\s'’]", "", cell).replace("−", "-")
        marks = [character for character in cell if character in ".,"]
        if not marks:
            return float(cell)
        is_open = len(marks) == 1 and _GROUPED.fullmatch(cell)
        if is_open and self._mark:
            mark = self._mark
        elif is_open and self._separator == ",":
            mark = "."
        elif marks.count(marks[-1]) == 1:
            mark = marks[-1]
        else:  # a mark that is repeated groups thousands
            mark = _OTHER_MARK[marks[-1]]
        value = float(cell.replace(_OTHER_MARK[mark], "").replace(",", "."))
        if self._mark and mark != self._mark:
            raise MixedMarks(f"both . and , mark decimals, or one groups thousands, as in {cell}; save it without that")
        self._mark = mark
        if not is_open or self._separator == ",":
            self._is_sure = True
        return value


def _lines_of(file: IO[str]) -> Iterator[str]:
    for number, text in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), 1):
        if len(text) > LONGEST_LINE:
            raise ValueError(f"line {number} is longer than the limit of {LONGEST_LINE:,} characters")
        yield text


def _plainly(headings: list[str]) -> list[str]:
    return [" ".join(heading.lower().split()) for heading in headings]
