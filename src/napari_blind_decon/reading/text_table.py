"""A table of numbers as programs and spreadsheets write it: any encoding, separator and decimal mark."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

CHUNK, MOST_TITLE_LINES = 20_000, 20
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")


class MixedMarks(ValueError):
    pass


class TextTable:
    """Raises ValueError, with the cause, for a file that isn't one."""

    def __init__(self, file: IO[str], is_header: Callable[[list[str]], bool]) -> None:
        self._file, self.skipped, self._mark, self._is_sure = file, list[str](), "", False
        for self._line, text in enumerate(islice(iter(lambda: file.readline(2**14), ""), MOST_TITLE_LINES), 1):
            self._separator = max(",;\t|", key=text.count)
            self.headings = [" ".join(cell.lower().split()) for cell in self._cells(text)]
            if is_header(self.headings):
                return
        raise ValueError("it has no columns for the frame, x and y")

    @staticmethod
    def opened(path: Path) -> IO[str]:
        with path.open("rb") as start:
            is_wide = start.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        return path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace")

    def _cells(self, text: str) -> list[str]:
        try:
            cells = next(csv.reader([text], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error:
            return [text]
        # A spreadsheet that missed the separator puts a whole line in one cell.
        return self._cells(cells[0]) if len(cells) == 1 and text[0] == '"' and self._separator in cells[0] else cells

    def chunks(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        """Lines that aren't numbers in those columns may only end the table, as a total or a footer does."""
        while lines := list(islice(self._file, CHUNK)):
            try:
                values = self._plain(lines, columns)
            except ValueError:
                rows = (self._row(self._line + n, text, columns) for n, text in enumerate(lines, 1))
                values = np.reshape([row for row in rows if row], (-1, len(columns)))
            self._line += len(lines)
            if not np.all(np.abs(values) < 2**31):
                raise ValueError("a value is too large, or no number")
            yield values
        if self._mark == "," and not self._is_sure:
            raise ValueError("its commas may mark thousands or decimals; save it with decimal points")

    def _plain(self, lines: list[str], columns: Sequence[int]) -> np.ndarray:
        if self.skipped or self._mark == "," or not "".join(lines[:3]).strip():
            raise ValueError
        values = np.loadtxt(lines, delimiter=self._separator, quotechar='"', usecols=columns, ndmin=2, comments=None)
        if any(
            text.count(self._separator) >= len(self.headings) + text.rstrip().endswith(self._separator)
            for text in lines[:50]
        ):
            raise ValueError
        return values

    def _row(self, number: int, text: str, columns: Sequence[int]) -> list[float]:
        cells = [cell.strip() for cell in self._cells(text)]
        if not any(cells) or [cell.lower() for cell in cells] == self.headings:
            return []
        try:
            values = [self._number(cells[column]) for column in columns]
        except MixedMarks:
            raise
        except (ValueError, IndexError):
            self.skipped.append(f"line {number} ({text.strip()[:30]})")
            return []
        if self.skipped:
            raise ValueError(f"{self.skipped[0]} is not a row of numbers")
        if any(cells[len(self.headings) :]):
            raise ValueError(f"line {number} has more cells than there are headings")
        return values

    def _number(self, cell: str) -> float:
        """A number such as 1,234 leaves the decimal mark open, so it is guessed until another settles it."""
        cell = re.sub(r"[\s'’]", "", cell).replace("−", "-")
        if not (marks := [c for c in cell if c in ".,"]):
            return float(cell)
        is_open = len(marks) == 1 and _GROUPED.fullmatch(cell)
        own = marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
        mark = (self._mark or ("." if self._separator == "," else own)) if is_open else own
        value = float(cell.replace(".,".replace(mark, ""), "").replace(",", "."))
        if mark != (self._mark or mark):
            raise MixedMarks(f"both . and , mark decimals, or one groups thousands, as in {cell}; save it without that")
        self._mark, self._is_sure = mark, self._is_sure or not is_open or self._separator == ","
        return value
