"""From lines of text to one plain form: rows of unquoted cells with tabs between them."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from memsolve.networks._vocabulary import is_comment, is_number

_SEPARATORS = "\t;, "
_TO_TABS = {mark: bytes.maketrans(f"{mark}\t".encode(), b"\t ") for mark in ";,"}
_MOST_LINES_IN_A_CELL = 20
# How many cells of a row are looked at to tell what kind of row it is.
PEEK = 64
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")


class Row(NamedTuple):
    """A row of a table. It stays one string, as splitting millions of cells is slow."""

    line: int
    source: str
    span: slice = slice(None)  # Narrowing a row by its span saves a copy of the whole table.

    @property
    def text(self) -> str:
        return self.source[self.span]

    def width(self) -> int:
        """Return the number of cells. On long rows NumPy counts several times faster than str."""
        return 1 + int(np.count_nonzero(np.frombuffer(self.text.encode(), np.uint8) == ord("\t")))

    def cells(self, most: int | None = None) -> list[str]:
        """Return the cells, or the first `most` of them, without surrounding space."""
        cells = self.text.split("\t", -1 if most is None else most)[:most]
        return [cell.strip() for cell in cells]


def join_cells(cells: Iterable[str]) -> str:
    """Return the text of a row. Tabs and line breaks within a cell become spaces."""
    return "\t".join(
        cell.replace("\t", " ").replace("\n", " ").replace("\r", " ") for cell in cells
    )


def tidy(name: str) -> str:
    """Return a name without the differences that cannot be seen on a screen."""
    if name.isascii() and name.isalnum():
        return name
    if name.startswith('="') and name.endswith('"'):  # Keeps a spreadsheet from making a date.
        name = name[2:-1]
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", name).split()))


def find_separator(lines: list[str]) -> str:
    """Return the separator that cuts the first lines into the largest share of numbers."""
    head: list[str] = []
    for line in lines:
        if line.strip() and not is_comment(line):
            head.append(line[:1000])
        if len(head) == 50:
            break

    def share_of_numbers(separator: str) -> float:
        rows = [_split(line, separator) for line in head]
        return sum(sum(map(is_number, cells)) / len(cells) for cells in rows if len(cells) > 1)

    # Spaces also pad the other separators, so they count only where those yield nothing.
    best = max(_SEPARATORS[:-1], key=share_of_numbers)
    return best if 4 * share_of_numbers(best) >= share_of_numbers(" ") else " "


def split_rows(lines: list[str], separator: str) -> list[Row]:
    """Return the rows that the lines hold, each with its line number. `lines` is used up."""
    rows = []
    start = 0
    while start < len(lines):
        stop = _end_of_row(lines, start, separator)
        rows.append(Row(start + 1, _with_tabs(" ".join(lines[start:stop]), separator)))
        lines[start] = ""  # So that the table is not held twice.
        start = stop
    return rows


def _end_of_row(lines: list[str], start: int, separator: str) -> int:
    """Follow a quoted cell across line breaks."""
    line = lines[start]
    if '"' not in line or line.count('"', 0, line.rfind('"') + 1) % 2 == 0:
        return start + 1
    opens_cell = re.search(f'(^|{separator}) *"[^"]*$', line.replace('""', ""))
    # A stray quote in a complete row must not swallow the rows below it.
    is_complete = separator in line and is_number(line.rpartition(separator)[2])
    if opens_cell and not is_complete and not is_comment(line):
        for stop in range(start + 1, min(start + _MOST_LINES_IN_A_CELL, len(lines))):
            if lines[stop].count('"') % 2:
                return stop + 1
    return start + 1


def _with_tabs(line: str, separator: str) -> str:
    if separator == " ":
        return join_cells(_split(line.replace("\t", " ").strip(), separator))
    if '"' not in line:
        return _translate(line, separator)
    # Usually only names are quoted, and the numbers after them need no CSV parser.
    end = line.find(separator, line.rfind('"'))
    quoted, plain = (line, "") if end < 0 else (line[:end], line[end:])
    return join_cells(_split(quoted, separator)) + _translate(plain, separator)


def _translate(text: str, separator: str) -> str:
    # Several times faster than str.replace where separators are this dense.
    return text if separator == "\t" else text.encode().translate(_TO_TABS[separator]).decode()


def _split(line: str, separator: str) -> list[str]:
    if line.count('"') % 2:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell beyond the parser's size limit.
        return line.split(separator)
