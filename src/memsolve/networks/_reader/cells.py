"""From lines of text, or a worksheet, to one form: rows of unquoted cells with tabs between."""

import contextlib
import csv
import datetime
import re
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from memsolve._extras import require
from memsolve.networks._messages import listing
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.words import COMMENT, is_number

_TO_TABS = {mark: bytes.maketrans(f"\t{mark}".encode(), b" \t") for mark in ";,"}


class Row(NamedTuple):
    """A row of a table. It stays one string, as splitting millions of cells is slow."""

    line: int
    text: str

    def width(self) -> int:
        text = self.text
        return 1 + (text.count("\t") if len(text) < 2000 else count(text.encode(), b"\t"))

    def cells(self, most: int | None = None) -> list[str]:
        """Return the cells, or the first `most` of them, without surrounding space."""
        return [cell.strip() for cell in self.text.split("\t", most or -1)[:most]]


def count(content: bytes, byte: bytes) -> int:
    """Count a frequent byte, several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord(byte)))


def from_lines(lines: list[str], reading: Reading) -> list[Row]:
    """Return the rows that the lines hold. `lines` is used up, so as not to hold a table twice."""
    separator = reading.separator = _find_separator(lines)
    rows = []
    for start, line in enumerate(lines):
        if '"' in line and (stop := _end_of_row(lines, start, separator)) > start + 1:
            line, lines[start:stop] = " ".join(lines[start:stop]), [""] * (stop - start)
        lines[start] = ""
        rows.append(Row(start + 1, _with_tabs(line, separator)))
    return rows


def _find_separator(lines: list[str]) -> str:
    """Return the separator that cuts the first lines into the largest share of numbers."""
    head = list(islice((s[:1000] for s in lines if s.strip() and not COMMENT.match(s)), 50))
    shares = {}
    for separator in "\t;, ":
        rows = [_split(line, separator) for line in head]
        shares[separator] = sum(sum(map(is_number, row)) / len(row) for row in rows if row[1:])
    shares[" "] /= 4  # Spaces also pad the other separators.
    return max(shares, key=shares.__getitem__)


def _end_of_row(lines: list[str], start: int, separator: str) -> int:
    """Follow a quoted cell across line breaks. A stray quote must not swallow complete rows."""
    line = lines[start]
    if line.count('"', 0, line.rfind('"') + 1) % 2 and not COMMENT.match(line):
        is_complete = separator in line and is_number(line.rpartition(separator)[2])
        if re.search(f'(^|{separator}) *"[^"]*$', line.replace('""', "")) and not is_complete:
            below = enumerate(lines[start + 1 : start + 20], start + 2)
            return next((stop for stop, other in below if other.count('"') % 2), start + 1)
    return start + 1


def _with_tabs(line: str, separator: str) -> str:
    if separator == " ":
        return _join(_split(line.replace("\t", " ").strip(), " "))
    if '"' in line:  # Usually only names are quoted, and the numbers after them need no parser.
        end = (line + separator).find(separator, line.rfind('"'))
        return _join(_split(line[:end], separator)) + _with_tabs(line[end:], separator)
    return line if separator == "\t" else line.encode().translate(_TO_TABS[separator]).decode()


def _split(line: str, separator: str) -> list[str]:
    if line.count('"') % 2 == 0:
        with contextlib.suppress(csv.Error):  # A cell beyond the parser's size limit.
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _join(cells: Iterable[str]) -> str:
    return "\t".join([cell.replace("\t", " ") for cell in cells])


def from_workbook(stream: IO[bytes], reading: Reading) -> list[Row]:
    """Return the rows of the chosen sheet, or of the only one that holds a table."""
    openpyxl = require("openpyxl", extra="networks")
    table, width = {}, 0
    try:
        # openpyxl warns of styles and extensions that it skips. Values are all that is read.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheet = _choose_sheet(workbook.worksheets, reading)
            for line, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
                # Formatted empty cells can make a row thousands of cells wider than its content.
                filled = (place for place, cell in enumerate(cells, 1) if cell is not None)
                if end := max(islice(filled, len(cells) - cells.count(None)), default=0):
                    table[line] = [_as_text(cell, reading.decimal or ".") for cell in cells[:end]]
                    width = max(width, end)
                    reading.check_size(len(table) * width)
    except (KeyError, SyntaxError) as error:
        raise ValueError(f"the workbook is damaged ({error}). Save it again.") from error
    return [Row(line, _join(row) + "\t" * (width - len(row))) for line, row in table.items()]


def _choose_sheet(sheets: list[Any], reading: Reading) -> Any:
    def holds_numbers(sheet: Any) -> bool:
        rows = sheet.iter_rows(max_row=100, max_col=50, values_only=True)
        return sum(sum(is_number(str(cell)) for cell in row) >= 2 for row in rows) >= 2

    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs declare an extent that cuts the table short.
    chosen = [sheet for place, sheet in enumerate(sheets) if reading.sheet in (place, sheet.title)]
    if reading.sheet is None:
        chosen = list(filter(holds_numbers, sheets)) or sheets[:1]
    if len(chosen) != 1:
        fault = "several sheets hold tables" if chosen else f"there is no sheet {reading.sheet!r}"
        titles = listing(sheet.title for sheet in chosen or sheets)
        raise ValueError(f"{fault}. Set sheet= to one of {titles}.")
    reading.sheet = chosen[0].title
    return chosen[0]


def _as_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    return "" if cell is None else str(cell).replace("\n", " ")
