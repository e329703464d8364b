"""From the text of the value cells to an array."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from memsolve._extras import require
from memsolve.networks._reader.cells import Row
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.words import MISSING, tidy

_OTHER_MARK = {".": ",", ",": "."}
_NOTATIONS = {
    mark: re.compile(
        rf"(?i)[-+]?((([1-9]\d{{0,2}}([{other}'’ ]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|inf(inity)?)"
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN_SIGNS = str.maketrans("−－．，", "--.,")


def find_decimal_mark(rows: list[Row], reading: Reading) -> str:
    """Return the decimal mark. A number such as 1.234 does not show it: it may be a count."""
    marked = (row for row in rows if "." in row.text or "," in row.text)
    cells = ((row.line, _plain(cell)) for row in marked for cell in row.cells())
    undecided: dict[str, str] = {}
    digits = 0
    for line, cell in islice(cells, 50_000):
        fits = [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell)]
        if len(fits) == 1:
            return fits[0]
        for mark in set(fits).intersection(cell):
            undecided.setdefault(mark, f"{cell!r} on line {line}")
        digits = max(digits, len(cell) * cell.isdecimal())
    mark = next(iter(undecided), ".")
    # Counts with separators have bare numbers below 1000, and none above.
    small = (re.search(r"\t *-?[1-9]\d{0,2} *\t", f"\t{row.text}\t") for row in rows[-2000:])
    is_usual = len(undecided) == 1 and (mark == ",") == (reading.separator == ";") and not digits
    if not undecided or (len(undecided) == 1 and digits > 3) or (is_usual and not any(small)):
        return mark
    doubt = f"{undecided[mark]} may be a fraction or a count. Pass decimal='.' or decimal=','."
    if list(undecided) != ["."] or reading.separator not in (",", None):
        raise ValueError(doubt)
    if reading.separator:  # Programs that write 1.234 for a count seldom put commas between cells.
        reading.warnings.append(f"Read '.' as the decimal mark, but {doubt}")
    return mark


def _plain(cell: str) -> str:
    return cell if cell.isascii() and cell.isprintable() else tidy(cell).translate(_PLAIN_SIGNS)


def parse_values(rows: list[Row], headings: list[str], decimal: str) -> np.ndarray:
    """Return the numbers in rows that have one cell for each heading."""
    values = np.empty((len(rows), len(headings)))
    step = max(1, 200_000 // len(headings))

    def parse_block(start: int) -> None:
        block = rows[start : start + step]
        try:
            values[start : start + step] = _parse_fast(block, decimal).reshape(len(block), -1)
        except ValueError:
            values[start : start + step] = [_parse_cells(row, headings, decimal) for row in block]

    # Once glibc has freed an array this large, it reuses the parser's buffers from block to block
    # and stops asking the kernel for new pages. That saves a third of the time.
    np.empty(30 * 2**20, np.uint8)
    # The parser of pandas releases the GIL. Results come in order, and so does the first error.
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(parse_block, range(0, len(rows), step)))
    return values


def _parse_fast(rows: list[Row], decimal: str) -> np.ndarray:
    """Parse at the speed of pandas, or raise ValueError where a cell needs a closer look."""
    # The last cell keeps an empty one before it, and keeps 'True' from being read as 1.
    text = "\t".join([*(row.text for row in rows), "0"])
    if "\0" in text or _OTHER_MARK[decimal] in text:
        raise ValueError
    # As one long column, since pandas pays for every column of every block.
    one_column = {"sep": "\0", "lineterminator": "\t", "names": [0], "skip_blank_lines": False}
    literal = {"quoting": csv.QUOTE_NONE, "na_values": list(MISSING), "keep_default_na": False}
    column = require("pandas", extra="networks").read_csv(
        io.BytesIO(text.encode()), decimal=decimal, low_memory=False, **one_column, **literal
    )[0]
    if column.dtype.kind not in "iuf":
        raise ValueError
    return column.to_numpy()[:-1]


def _parse_cells(row: Row, headings: list[str], decimal: str) -> list[float]:
    as_python = str.maketrans(decimal, ".", f"{_OTHER_MARK[decimal]}'’ ")
    values = []
    for heading, cell in zip(headings, map(_plain, row.cells()), strict=True):
        if cell not in MISSING and not _NOTATIONS[decimal].fullmatch(cell):
            place = f"{cell!r} on line {row.line}, column {heading!r}"
            if _NOTATIONS[_OTHER_MARK[decimal]].fullmatch(cell):
                raise ValueError(f"{place}, does not fit decimal={decimal!r}. Use one notation.")
            raise ValueError(f"{place}, is no number. Correct it, or leave it out with ignore=.")
        values.append(np.nan if cell in MISSING else float(cell.translate(as_python)))
    return values
